"""Whatever is wrong with a scenario, the message names the key and the way out."""

import copy
import random
import re

import numpy as np
import pytest

from treeloop import InputError, Scenario, load_scenario
from treeloop._scenario.load import BUNDLED
from treeloop._scenario.values import plain

EXAMPLE = (BUNDLED / "example1.toml").read_text()


def event(*lines):
    return "erasure = 0.3", "\n".join(["erasure = 0.3", "[[event]]", *lines])


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("erasure =", "erasur =", r"channel.erasur is not a known key. Did you mean `erasure`"),
        ("[quantizer]", "[quantiser]", r"Did you mean `quantizer`"),
        ("K =", "k =", r"controller.k is not a known key. Did you mean `K`"),
        ("seed = 1", "erasure = 0.1", r"code.erasure .* belongs under \[channel\]"),
        ("bound = 30.0", "bund = 30.0", r"plant.process_noise.bund .* `bound`"),
        ('"cuboid"', '"kalmann"', r'estimator.kind .* Did you mean "kalman"'),
        ("n = 15", "", r"code.n is missing"),
        ("A = [[2.0]]", "A = [[nan]]", r"plant.A\[0\]\[0\] = nan is not finite"),
        ("A = [[2.0]]", "A = [[1e300]]", r"plant.A\[0\]\[0\] .* too large"),
        ("bound = 30.0", "bound = inf", r"plant.process_noise.bound = inf is not finite"),
        ("bound = 30.0", "bound = -1", r"plant.process_noise.bound = -1 is out of range"),
        ("bound = 30.0", "bound = [1, 2]", r"process_noise.bound has 2 entries"),
        ("bound = 30.0", "bound = 1, sigma = 1", r"process_noise.sigma has no meaning"),
        ('"uniform", bound = 30.0', '"truncated_normal", bound = 1', r"sigma is missing"),
        ("A = [[2.0]]", "A = [[2.0, 1.0]]", r"plant.A is 1 x 2, and must be 1 x 1"),
        ("A = [[2.0]]", "A = [[2, 1], [1]]", r"plant.A\[1\] has length 1"),
        ("A = [[2.0]]", "A = [2, 1]", r"plant.A .* is not a matrix"),
        ("A = [[2.0]]", "A = [2 1; 0 1]", r"line 4.*Write a matrix like"),
        ("B = [[1.0]]", "B = [[1.0], [1.0]]", r"plant.B is 2 x 1"),
        ("B = [[1.0]]", "B = [[0.0]]", r"plant.B leaves the plant unstabilisable"),
        ("C = [[1.0]]", "C = [[0.0]]", r"plant.C leaves the plant unobservable"),
        ("C = [[1.0]]", "C = [[1.0], [2.0]]", r"estimator.kind .* needs one output"),
        ("K = [[2.0]]", "K = [[0.5]]", r"controller.K does not stabilise"),
        ("K = [[2.0]]", "K = [[-2.0]]", r"change its sign"),
        ("K = [[2.0]]", "R = [[0.0]]", r"controller.R is not positive definite"),
        ("K = [[2.0]]", "Q = [[-1.0]]", r"controller.Q is not positive semidefinite"),
        ("K = [[2.0]]", "delay = 2", r"controller.delay = 2 is past the limit"),
        ("[plant]", "[plant]\ncontinuous = true", r"plant.dt is missing"),
        ("[plant]", "[plant]\ncontinuous = true\ndt = 1000", r"plant.dt .* overflow"),
        ("[plant]", "[plant]\ncontinuous = 1", r"plant.continuous = 1 is not a truth value"),
        ("n = 15", "n = true", r"code.n = true is not a number"),
        ("n = 15", 'n = "15"', r"code.n = '15' is not a number.* without quotes"),
        ("n = 15", "n = 15.5", r"code.n = 15.5 is not a whole number"),
        ("n = 15", "n = 257", r"code.n = 257 is past the limit.* 256"),
        ("n = 15\nk = 3", "n = 64\nk = 33", r"code.k = 33 is past the limit"),
        ("k = 3", "k = 16", r"code.k = 16 is more than the n = 15"),
        ("window = 32", "window = 65", r"code.window = 65 is past the limit"),
        ("seed = 1", 'seed = 1\ngenerator = ["1"]', r"code.seed and code.generator"),
        ("seed = 1", "density = 0.3", r"code.density .* Add code.seed"),
        ("seed = 1", 'generator = ["1"]', r"code.generator has 1 strings"),
        ("seed = 1", 'generator = ["121"]', r"code.generator\[0\] .* not a string of bits"),
        ("seed = 1", f"generator = {['101'] * 15}", r"code.generator .* not k x window"),
        ("step = 16.0", "step = 0", r"quantizer.step = 0 is out of range"),
        ("step = 16.0", "bits = 4", r"quantizer.bits add up to 4, more than code.k = 3"),
        ('"cuboid"', '"cuboid"\ngain = [[1]]', r"estimator.gain has no meaning"),
        ("erasure = 0.3", "erasure = 30", r"channel.erasure = 30 .* such as 0.3"),
        ("erasure = 0.3", "erasure = 0,3", r"line 29.*decimal point"),
        ("erasure = 0.3", "erasure = 0.3\nmean_burst = 2", r"mean_burst has no meaning"),
        ('"bec"', '"gilbert"', r"channel.mean_burst is missing"),
        ('"bec"\nerasure = 0.3', '"gilbert"\nerasure = 0.8\nmean_burst = 2', r"mean_burst >= 4"),
        ('"bec"', '"trace"\nfile = "t.txt"', r"channel.erasure has no meaning"),
        ('"bec"', "“bec”", r"Retype the left double quotation mark"),
        ("[plant]", "format = 2\nnew = 1\n[plant]", r"format = 2 is newer .* Upgrade"),
        ("[plant]", "deep = " + "[" * 5000 + "]" * 5000 + "\n[plant]", r"deep lists"),
        ("[plant]", "a." * 20_000 + "a = 1\n[plant]", r"key of over 8 dotted parts"),
        ("[plant]", "[" + "'#' . " * 20_000 + "a]\n[plant]", r"key of over 8 dotted parts"),
        ("n = 15", "n = {" + '"a".' * 20_000 + "a = 1}", r"key of over 8 dotted parts"),
        ('"bec"', "bec", r'Put text in quotes: "bec"'),
        ("A = [[2.0]]", "A = [[2*pi]]", r"does no arithmetic"),
        ("A = [[2.0]]", "A = np.diag([2])", r"Write the matrix in full"),
        ("[plant]", "[plant]\ndt = 20 ms", r"without its unit"),
        ("K = [[2.0]]", "Q = [1, 2]", r"controller.Q is 2 x 2, and must be 1 x 1"),
        ("erasure = 0.3", 'received = "OK"', r'channel.received .* like "status=OK"'),
        ("[plant]", "#" * 1_000_000 + "\n[plant]", r"over 1 MB"),
        ("erasure = 0.3", "erasure = 0.3\n[event]\nstep = 1", r"Head each event with"),
        (*event("step = 1", 'kind = "blackout"'), r"event\[0\].steps is missing"),
        (*event("step = -1", 'kind = "blackout"', "steps = 1"), r"event\[0\].step = -1"),
        (*event("step = 1", 'kind = "kick"', "state = [1, 2]"), r"event\[0\].state has length 2"),
        (*event("step = 1", 'kind = "reset"', 'node = "plant"'), r"event\[0\].node = 'plant'"),
        (*event("step = 1", 'kind = "kick"', "state = 1", "steps = 2"), r"steps has no meaning"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_is_named(tmp_path, old, new, expected):
    assert old in EXAMPLE
    path = tmp_path / "mine.toml"
    path.write_text(EXAMPLE.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=expected) as caught:
        load_scenario(path)
    assert str(caught.value).startswith(f"{path}: ")


def test_a_missing_file_gets_the_nearest_bundled_name():
    with pytest.raises(InputError, match="Did you mean `pendulum`"):
        load_scenario("pendulm")


@pytest.mark.parametrize("content", [b"\x89PNG\0\0\0\r", b"\xff\xfea", b"PK\x03\x04..", None])
def test_a_file_that_is_not_text_is_refused(tmp_path, content):
    path = tmp_path / "mine.toml"
    path.mkdir() if content is None else path.write_bytes(content)
    with pytest.raises(InputError, match=re.escape(str(path))):
        load_scenario(path)


@pytest.mark.parametrize(("key", "shape"), [("A", (13, 13)), ("B", (1, 5)), ("C", (13, 1))])
def test_a_plant_past_the_limits_is_refused(key, shape):
    with pytest.raises(InputError, match=rf"plant.{key} has .* the limit is"):
        load_scenario("example1").replace({f"plant.{key}": np.ones(shape)})


def test_no_value_in_any_place_raises_anything_but_an_input_error():
    junk = [0, -1, 0.5, 1e30, 1e-300, 2**70, np.nan, True, "", "x", [], [[]], [1], [[1]], {}, [{}]]
    rng, refused = random.Random(1), 0
    originals = [plain(load_scenario(name)) for name in ("faults", "pendulum", "example2")]
    for _ in range(600):
        place = tables = copy.deepcopy(rng.choice(originals))
        while True:
            key = rng.choice(list(place) if isinstance(place, dict) else range(len(place)))
            if not isinstance(place[key], dict | list) or rng.random() < 0.3:
                break
            place = place[key]
        place[key] = rng.choice(junk)
        try:
            Scenario(**tables)
        except InputError:
            refused += 1
    assert 400 < refused < 600


@pytest.mark.parametrize("key", ["B", "C"])
@pytest.mark.parametrize("states", [3, 6])
def test_a_transposed_matrix_is_named_as_that(key, states):
    plant = {"A": np.eye(states) / 2, "B": np.ones((states, 1)), "C": np.ones((2, states))}
    rows, columns = plant[key].shape
    plant |= {key: plant[key].T, "process_noise": 1, "measurement_noise": 1}
    with pytest.raises(InputError, match=rf"plant.{key} .* be {rows} x {columns} .* Transpose it"):
        Scenario(plant=plant, code={"n": 8}, channel={"erasure": 0.1})
