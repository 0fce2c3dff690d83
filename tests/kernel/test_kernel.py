"""The kernel against NumPy's walk of the same plans, and against callers who misuse it."""

import math
import signal
import sys
import threading
from array import array

import numpy as np
import pytest

import dtlc
from dtlc.codegen.driver import USUAL_GROUPS, load_events, load_rule
from dtlc.events.algebra.orderings import CannotLower
from dtlc.kernel import walking
from dtlc.kernel.loading import WIDEST, instructions
from dtlc.kernel.tables import flatten
from dtlc.runtime.trial import read_trial
from support import DroppedArmToo, module_of, python

pytestmark = pytest.mark.skipif(not instructions(), reason="no kernel is in use")
DTL = dtlc.SuperiorityDropTheLoser
SIZES, UPPER = [100, 200, 300], [3.471, 2.454, 2.004]
RULES = [
    dtlc.SeparateTrials(2, 4),
    DTL([3, 2, 1]),
    DTL([5, 4, 3, 2, 1]),
    DTL([5, 2, 2], stop_when="any"),
    DTL([3, 2, 1], futility=True),
    DTL([12, 4, 1]),
    DroppedArmToo([3, 2, 1]),
    dtlc.DropTheLoser([6, 2, 1]),
    dtlc.Mams(3, 4),
    dtlc.Mams(3, 3, stop_when="each"),
]


def random_trials(rule, count):
    """Some have distinct effects, some effects too far apart to share points, some no boundary."""
    random = np.random.default_rng(rule.arms)
    for number in range(count):
        sizes = random.uniform(40, 100, rule.analyses).cumsum()
        upper = random.uniform(1.8, 3.5, rule.analyses)
        upper[:-1] = upper[:-1] if rule.early_stop else math.inf
        upper[0] = math.inf if number % 4 == 3 else upper[0]
        lower = random.uniform(-1, 1, rule.analyses) if rule.futility else None
        effects = [(0.3, 0.1, 9)[number % 3] * random.random(), 0.1 * (number % 2)]
        effects = [*effects, *[-0.1 * random.random()] * rule.arms][: rule.arms]
        control = sizes * random.uniform(0.5, 2.2)
        yield read_trial(rule.arms, rule.analyses, sizes, control, upper, effects, 1, lower)


def gap(prepared, aim):
    """The kernel is called itself, so that NumPy cannot stand in for it."""
    found, wanted = walking.natively(prepared, aim, []), prepared.walk(aim)
    return sum(abs(found[name] - wanted[name]) for name in wanted)


@pytest.fixture(params=["avx512", "avx2", "generic"])
def each_build(request):
    walking._native.choose(WIDEST[request.param])
    yield
    instructions.__wrapped__()


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_the_kernel_agrees_with_numpy_on_every_event(rule, each_build):
    compiled = load_rule(rule, "cuts", (*USUAL_GROUPS, "every_arm"))
    families = [("pwer",), *map(compiled.family, ["phi", "nu", "present", "psi", "fwer", "every"])]
    for trial in random_trials(rule, 2 if rule.analyses > 4 else 4):
        for events in families:
            assert gap(compiled.integrator.prepared(events, trial), 1e-7) < 1e-7


def test_the_kernel_keeps_its_digits_at_the_finest_aim():
    compiled = load_rule(rule := DTL([3, 2, 1], futility=True), "cuts")
    for trial in random_trials(rule, 4):
        assert gap(compiled.integrator.prepared(compiled.family("psi"), trial), 1e-13) < 1e-12


def test_the_kernel_agrees_with_numpy_on_random_events():
    random, walked = np.random.default_rng(7), 0
    trial = read_trial(3, 3, SIZES, [80, 210, 330], [1.2, 1, 0.8], [0.1, 0, 0.05], 1, [-0.3, 0.2])

    def event(depth):
        (k, m), j = random.permutation(3)[:2] + 1, random.integers(1, 4)
        if not depth:
            return [dtlc.A(k, j), dtlc.B(k, j), dtlc.C(k, m, j), dtlc.A(k, j, "lower")][
                random.integers(4)
            ]
        return (dtlc.all_of, dtlc.any_of)[random.integers(2)]([event(depth - 1), event(depth - 1)])

    for _ in range(130):
        try:
            cuts = load_events({"event": event(2)})
        except CannotLower:
            continue
        assert gap(cuts.prepared(("event",), trial), 1e-6) < 1e-6
        walked += 1
    assert walked > 30


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_a_loaded_programs_power_is_that_of_the_saved_one(rule):
    namespace = {"__name__": __name__}
    exec(dtlc.compile_rule(rule).source, namespace)
    assert namespace["integrator"]().walks is None
    for trial in random_trials(rule, 4):
        arguments = trial.n[0], trial.n_control, trial.upper, trial.effects[0], -0.02, 1.1
        more = {"lower": trial.lower} if rule.futility else {}
        found = module_of(rule).power(*arguments, **more)
        assert found == pytest.approx(namespace["power"](*arguments, **more), abs=1e-7)


BAD = [math.nan, math.inf, -1, 0, 1e300, "x", None, [], [1, 2], [3, 2, 1], [1, 1, 1], [[1], 2, 3]]
BAD += [[1, 2, math.nan], [1e-300, 1, 2], [1, 1 + 1e-12, 2], {1, 2, 3}, "123", np.ones((3, 3))]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["n", "n_control", "upper", "effect", "sd", "lower", "tolerance"])
def test_odd_arguments_get_what_the_programs_own_function_gives(name):
    def outcome(function, **arguments):
        try:
            return function(**arguments)
        except (ValueError, TypeError) as error:
            return str(error)

    power = module_of(DTL([3, 2, 1], futility=True)).power
    good = {"n": SIZES, "n_control": SIZES, "upper": UPPER, "effect": 0.2, "uninteresting": 0}
    for bad in BAD:
        found, wanted = (outcome(f, **good | {name: bad}) for f in (power, power.__wrapped__))
        assert found == pytest.approx(wanted, abs=1e-7), bad


def test_a_table_that_points_outside_itself_is_refused():
    compiled = load_rule(DTL([3, 2, 1]), "cuts")
    trial = next(random_trials(compiled, 1))
    whole, real = flatten(compiled.integrator.prepared(compiled.family("phi"), trial).bound)
    for broken in (whole[:-1], whole + array("i", [0]), whole[:-1] + array("i", [99]), array("i")):
        with pytest.raises(ValueError, match="not a bound plan"):
            walking._native.bind(broken, real)
    with pytest.raises(ValueError, match="do not fit the plan"):
        walking._native.walk(walking._native.bind(whole, real), [], 1e-7, [])


def test_the_number_of_threads_changes_no_figure():
    trial = {"n": 40, "upper": [4, 3, 2.5, 2.2, 2], "effects": [0, 0.1, 0.1, 0.2, 0.2]}
    one, two = (dtlc.evaluate(**trial, threads=threads, tolerance=1e-5) for threads in (1, 2))
    assert one.recommend == two.recommend and one.stop == two.stop


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signal")
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_ends_a_long_walk_which_has_let_other_threads_run(threads, request):
    # A shell starts a job in the background with this signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    rule = DTL([6, 5, 4, 3, 2, 1], stop_when="any")
    compiled, trial = load_rule(rule, "cuts", ("whole_trial",)), next(random_trials(rule, 1))
    job = compiled.integrator.prepared(compiled.family("fwer"), trial), 1e-12
    walking.packed(job[0].bound)
    main = threading.main_thread().ident
    threading.Timer(0.1, signal.pthread_kill, [main, signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        walking.KernelWalks(threads)([job, job])
    assert walking.packed(job[0].bound).multiplications == walking.LONG_WALK


@pytest.mark.parametrize(
    ("asked", "line"), [("", "Kernel: C, with"), ("generic", "generic"), ("numpy", "Kernel: NumPy")]
)
def test_the_version_says_which_kernel_is_in_use(asked, line):
    first, second = (
        python("-m", "dtlc", "--version", DTLC_KERNEL=asked).stdout.decode().splitlines()
    )
    assert first == f"dtlc {dtlc.__version__}" and line in second


@pytest.mark.parametrize("command", ["--version", "design --effect 0.5"])
def test_an_unknown_kernel_is_one_clear_error(command):
    done = python("-m", "dtlc", *command.split(), DTLC_KERNEL="fast")
    assert done.returncode == 2
    assert done.stderr.decode().startswith("Error: The environment variable DTLC_KERNEL is 'fast'")
