"""`python -m treeloop` is the `treeloop` command."""

from treeloop._cli import main

if __name__ == "__main__":
    main(prog_name="treeloop")
