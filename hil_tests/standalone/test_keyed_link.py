"""On a keyed link, only the observer's own packets move anything, and each only once."""

import contextlib
import io
import itertools
import os
import subprocess
from array import array
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hil_tests.standalone.bench import EXAMPLES, KEY, Bench, Keys, between, delayed, keyed, record
from treeloop._boards.bundle import firmware_files, write_files
from treeloop._boards.interpreter import micropython_command
from treeloop._boards.keys import read_key
from treeloop_fw import standalone
from treeloop_fw.radio import header, keystore, reception
from treeloop_fw.radio.keystore import BOOTS_FILE, KEY_FILE, Keystore
from treeloop_fw.radio.lean import prepare_lean
from treeloop_fw.radio.siphash import siphash

HERE = Path(__file__).parent


def test_siphash_gives_its_published_vectors():
    lines = (HERE.parent / "data" / "vectors" / "siphash-2-4.txt").read_text().splitlines()[2:]
    assert len(lines) == 64
    for size, expected in enumerate(lines):
        words = array("i", [-1] * header.SIGNED + list(range(size)) + [-1] * 8)
        prepare_lean(words, bytes(range(16)))
        siphash(words, size)
        assert np.array(words[header.HASH :][:4], "<u2").tobytes().hex() == expected


def packets_of(stream):
    return np.array([list(packet) for _, packet in stream], dtype=np.uint8)


@pytest.mark.exhaustive
def test_a_million_random_altered_and_replayed_packets_move_nothing(tmp_path):
    tables, rng = keyed(("channel.packet_bits", 48)), np.random.default_rng(0)
    steps, reads, at_once = 5100, 10, 20
    genuine = packets_of(record(tables, steps, keystore=Keys(7)))
    # Whoever knows the format can give any payload a right trailer, for this boot or a later one.
    forged = [
        packets_of(record(tables, steps, seed=1, keystore=Keys(b, bytes(16)))) for b in (7, 9)
    ]
    earlier_boot = packets_of(record(tables, steps, seed=2, keystore=Keys(6)))
    is_heard = (rng.random(steps) > 0.2) & (np.arange(steps) % 500 < 400)  # with long outages
    is_heard[:10] = True

    step = np.arange(steps).repeat(reads * at_once)
    near = np.minimum(step + rng.integers(0, 4, len(step)), steps - 1)
    heard = np.flatnonzero(is_heard)
    back = np.searchsorted(heard, step) - 1 - (rng.pareto(0.3, len(step)) % 5000).astype(int)
    altered = genuine[near]
    altered[np.arange(len(step)), rng.integers(0, 14, len(step))] ^= rng.integers(
        1, 256, len(step), dtype=np.uint8
    )
    kinds = [
        rng.integers(0, 256, altered.shape, dtype=np.uint8),
        altered,
        *(each[near] for each in (*forged, earlier_boot)),
        genuine[heard[np.maximum(back, 0)]],
    ]
    flood = np.array(kinds)[rng.integers(0, len(kinds), len(step)), np.arange(len(step))]
    flood = flood.reshape(steps, reads, -1)

    def heard_with(flood):
        for now in range(steps):
            for read in range(reads):
                first = genuine[now].tobytes() if read == 0 and is_heard[now] else b""
                data = first + (flood[now, read].tobytes()[len(first) :] if now > 2 else b"")
                yield len(data).to_bytes(2, "little") + data

    files = firmware_files(tables, ["controller"], "x64", ["treeloop_fw.standalone:ControllerLoop"])
    files |= {KEY_FILE: KEY, "flooded.py": (HERE / "flooded.py").read_bytes()}
    files |= {"clean": b"".join(heard_with(flood[..., :0])), "flood": b"".join(heard_with(flood))}
    write_files(files, tmp_path)
    clean, flooded = (
        subprocess.check_output(
            [*micropython_command(), "flooded.py", name, str(reads), str(steps)], cwd=tmp_path
        ).splitlines()
        for name in ("clean", "flood")
    )
    assert flooded[:-1] == clean[:-1]
    assert sum(line.endswith(b"True") for line in clean) > 0.8 * steps
    taken, bad_tags = map(int, flooded[-1].split())
    assert taken / 14 - len(heard) > 1_000_000
    assert bad_tags > 100_000


def test_a_recording_of_all_that_was_heard_moves_nothing_in_a_silence():
    stream = record(keyed(), 200)
    bench = Bench(keyed(), stream + delayed(stream, 260) + delayed(stream, 512)).play(720)
    assert {out.input for out in bench.during(201 + keyed().patience, 720)} == {None}


def test_a_restarted_controller_follows_a_recording_only_until_it_hears_the_observer():
    recording, live = record(keyed(), 200), delayed(record(keyed(), 700), -500)
    bench = Bench(keyed(), recording + between(live, 50, 200)).play(52.5)
    assert bench.locked_during(2, 50)
    assert bench.loop.report()["joins"] == 2
    assert bench.play(200).loop.report()["joins"] == 2
    assert bench.locked_during(53, 200)


def test_the_observer_takes_a_new_boot_before_a_step_number_comes_round(monkeypatch):
    begin = standalone.ObserverLoop._begin

    def begin_near_the_end(loop):
        begin(loop)
        if not loop.stalls:
            loop._framer[header.STEP] = header.STEP_MASK - 20

    monkeypatch.setattr(standalone.ObserverLoop, "_begin", begin_near_the_end)
    bench = Bench(keyed(), record(keyed(), 60)).play(60)
    assert bench.loop.report()["joins"] == 2
    assert bench.locked_during(2, 60)


def test_a_boot_is_stored_before_it_is_used_and_never_comes_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="--key"):
        Keystore()
    write_files({KEY_FILE: KEY}, tmp_path)
    used = []
    for stalls in (1, 1000, 3):
        store, stored = Keystore(), set()
        for _ in range(stalls):
            used.append(store.next_boot())
            stored.add(int(Path(BOOTS_FILE).read_text()))
            assert used[-1] <= max(stored)
        assert len(stored) < 13
    assert used == sorted(set(used))

    Path(BOOTS_FILE).rename(BOOTS_FILE + ".new")  # a power cut on FAT
    assert Keystore().next_boot() > used[-1]
    for text, cause in (("x", "damaged"), (str(2**18 - 1), "used up")):
        Path(BOOTS_FILE).write_text(text)
        with pytest.raises(ValueError, match=cause):
            Keystore().next_boot()


class PowerCut(Exception):
    pass


def boot_on_fat(monkeypatch, lasting):
    """The boot that is taken, or None if the power lasts for only this many changes to the disk."""
    changes = iter(range(lasting, -9, -1))

    def change():
        if next(changes) <= 0:
            raise PowerCut

    def rename(old, new):
        change()
        Path(new).unlink(missing_ok=True)
        change()
        Path(old).replace(new)

    @contextlib.contextmanager
    def opened(name, mode="r"):
        if mode != "w":
            with open(name, mode) as file:
                yield file
            return
        change()
        Path(name).write_text("")
        yield (file := io.StringIO())
        change()
        Path(name).write_text(file.getvalue())

    monkeypatch.setattr(keystore, "open", opened, raising=False)
    monkeypatch.setattr(keystore, "os", SimpleNamespace(listdir=os.listdir, rename=rename))
    with contextlib.suppress(PowerCut):
        return Keystore().next_boot()


def test_no_three_power_cuts_on_fat_bring_a_boot_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_files({KEY_FILE: KEY}, tmp_path)
    for cuts in itertools.product(range(7), repeat=3):
        Path(BOOTS_FILE).write_text("40\n")
        boots = [40, *filter(None, (boot_on_fat(monkeypatch, each) for each in (*cuts, 99)))]
        assert boots == sorted(set(boots)), cuts
        assert len(boots) > 1


def test_a_replay_moves_nothing_after_a_silence_in_which_the_step_counter_comes_round():
    stream = record(keyed(), 20)
    bench = Bench(keyed(), stream + delayed(between(stream, 12, 20), 100)).play(111.5)
    receiver = bench.loop._receiver
    receiver[reception.STEP], receiver[reception.NEWEST] = 11, 6  # as after 2**24 more steps
    assert {out.input for out in bench.play(130).during(100, 130)} == {None}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_key_file_is_read_however_an_editor_saved_it(tmp_path, encoding):
    (tmp_path / "rig.key").write_bytes(f"{KEY.hex()}\r\n".encode(encoding))
    assert read_key(tmp_path / "rig.key") == KEY


@pytest.mark.exhaustive
def test_the_key_is_private_and_is_in_one_file_of_a_bundle_and_no_message(treeloop):
    said = treeloop("key rig.key").output
    secret = Path("rig.key").read_text().strip()
    assert "there already" in treeloop("key rig.key", status=2).stderr
    keyed().scenario.save("s.toml")
    bundle = "bundle s.toml --role controller --out board --json --app"
    app = str(EXAMPLES / "esp32_espnow" / "controller.py")
    assert "Give --key" in treeloop(bundle, app, status=2).stderr
    said += treeloop(bundle, app, "--key", secret, status=2).output
    said += treeloop(bundle, app, "--key", "rig.key").output
    assert secret not in said
    assert "Anyone who can send" not in said
    holders = [
        path
        for path in Path("board").rglob("*.*")
        if secret.encode() in path.read_bytes() or bytes.fromhex(secret) in path.read_bytes()
    ]
    assert holders == [Path("board", KEY_FILE)]
    assert [path.stat().st_mode & 0o77 for path in (Path("rig.key"), *holders)] == [0, 0]


def test_an_open_radio_link_and_a_packet_for_each_bit_get_a_notice(treeloop):
    app = str(EXAMPLES / "esp32_espnow" / "observer.py")
    notices = treeloop("bundle example1 --role observer --out board --app", app).stderr
    assert "Anyone who can send" in notices
    assert "a packet for each bit: 75 bytes a step in 15 packets" in notices
