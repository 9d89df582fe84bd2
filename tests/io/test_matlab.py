import numpy as np
import pytest

from jaxcap.io.matlab import Cell, Unknown, evaluate
from jaxcap.io.matlab.functions import FUNCTIONS
from jaxcap.model.errors import InputError

A = "a = [1 2 3; 4 5 6];"

# Each leaves this value in x when Octave runs it.
PROGRAMS = [
    ("x = [1 -2]", [[1, -2]]),
    ("x = [1 - 2]", [[-1]]),
    ("x = [1-2 +3]", [[-1, 3]]),
    ("x = [1, - 2, 3,]", [[1, -2, 3]]),
    ("b = 2; x = [b (3) -b b' b - 1]", [[2, 3, -2, 2, 1]]),
    ("x = [2180*.91 1/4 2 ^ 3 (1 -2)]", [[1983.8, 0.25, 8, -1]]),
    ("x = [1 2\n3 4\n\n;5 6;;]", [[1, 2], [3, 4], [5, 6]]),
    ("x = [1 2 ... it's ] odd\n 3 % 4\n5 6 7]", [[1, 2, 3], [5, 6, 7]]),
    ("x = [1d2 1E-2 .5 5. 1.e1 Inf -Inf]", [[100, 0.01, 0.5, 5, 10, np.inf, -np.inf]]),
    ("x = [-2^2, 2^-1, 2^3^2, 2^-1^2, -2*-3, 8/2/2, 2\\8]", [[-4, 0.5, 64, 0.25, 6, 2, 4]]),
    ("x = 1./[2 4].^2.*[1 2]", [[0.25, 0.125]]),
    ("x = 1:2+1", [[1, 2, 3]]),
    ("x = [0:0.1:0.3, 3:-2:0, 2:1]", [[0, 0.1, 0.2, 0.3, 3, 1]]),
    ("x = [1 2; 3 4]' * [1 1].'", [[4], [6]]),
    ("x = [1; 2] + [10 20]", [[11, 21], [12, 22]]),
    ("x = [~0 + 1, 1 < 2 == 1, 1 | 0 & 0, 0 && nothing, 1 || nothing]", [[2, 1, 1, 0, 1]]),
    ("x = 1;\n%{\nx = 2;\n  %{\n  %}\nx = 3;\n%}\n%{ only a line comment\nx = x + 3;", [[4]]),
    ("s = 'it''s 5% ]'; t = \"a'b\"; x = length(s) + numel(t)", [[12]]),
    (A + "x = a(end, end-1:end)", [[5, 6]]),
    (A + "x = a(:)'", [[1, 4, 2, 5, 3, 6]]),
    (A + "x = [a(3) a(end) a([1 end], 1)']", [[2, 6, 1, 4]]),
    (A + "x = a(a > 2)", [[4], [5], [3], [6]]),
    (A + "x = a([1 2; 3 4])", [[1, 4], [2, 5]]),
    (A + "k = [2 1]; x = a(k(end), min(end, 9))", [[3]]),
    (A + "x = a(a(:, 1) == 4, :)", [[4, 5, 6]]),
    (A + "x = a; x(1, :) = []", [[4, 5, 6]]),
    (A + "x = a; x(:, [1 3]) = []", [[2], [5]]),
    (A + "x = a; x(end+1, :) = 7:9; x(:, 2) = [0 0 0]", [[1, 0, 3], [4, 0, 6], [7, 0, 9]]),
    (A + "x = a; x(x > 4) = 0; x(1, 4) = 9", [[1, 2, 3, 9], [4, 0, 0, 0]]),
    (A + "x = a; x(:, [1 2]) = x(:, [2 1])", [[2, 1, 3], [5, 4, 6]]),
    (A + "x = a; a(1) = 0; t = x'; t(1) = 0;", [[1, 2, 3], [4, 5, 6]]),
    ("s.t.a = [1 2]; r = s; r.t.a(1) = 5; x = [s.t.a r.('t').a]", [[1, 2, 5, 2]]),
    ("x = []; x(:, 1) = [1; 2]; x(:, 2) = 3", [[1, 3], [2, 3]]),
    ("x = []; x(3) = 1; x = [x; 1:3]", [[0, 0, 1], [1, 2, 3]]),
    ("k = false(1, 3); k(2) = 1; x = 4:6; x = x(k)", [[5]]),
    (A + "[m, n] = size(a); [~, k] = size(a'); x = [m n k size(a, 2) numel(a)]", [[2, 3, 2, 3, 6]]),
    (A + "x = [sum(a) sum(a, 2)' max(a(:)) min(1, 2) sum([])]", [[5, 7, 9, 6, 15, 6, 1, 0]]),
    (A + "x = [mean(a) mean(a, 2)' max(a, [], 2)' nnz(a > 2)]", [[2.5, 3.5, 4.5, 2, 5, 3, 6, 4]]),
    ("x = [power([2 3], 2) times(2, 3) rdivide(1, 4) minus(plus(1, 1), 5)]", [[4, 9, 6, 0.25, -3]]),
    ("[t, k] = ismember([7 1 3], [3; 9; 7]); x = [t k find(t, 1)]", [[1, 0, 1, 3, 0, 1, 1]]),
    ("x = sortrows([2 1; 1 5; 2 0])", [[1, 5], [2, 0], [2, 1]]),
    ("x = sortrows([2 1; 1 5; 2 0], -2)", [[1, 5], [2, 1], [2, 0]]),
    ("s.a = 1; s = rmfield(s, 'a'); x = [isfield(s, 'a') strcmp('pu', 'pu')]", [[0, 1]]),
    ("x = 2; size(x); sum(x);", [[2]]),
    ("x = [round(2.5) round(-2.5) fix(-1.7) mod(-1, 3) rem(-1, 3)]", [[3, -3, -1, 2, -1]]),
    ("x = [sin(acos(0.8)) tand(45) sqrt(4) cos(pi)]", [[0.6, 1, 2, -1]]),
    ("x = [zeros(2, 1) ones(2) repmat([1; 2], 1, 1)]", [[0, 1, 1, 1], [0, 1, 1, 2]]),
    ("x = [find([0 3 0 1]) ismember([1 2], [2 5])]", [[2, 4, 0, 1]]),
    ("x = 0; for i = 1:9, if i == 2, continue; elseif i > 4, break; end, x = x + i; end", [[8]]),
    ("x = 1; while x < 9\n x = x * 2;\nend", [[16]]),
    ("if [], x = 1; elseif [1 0], x = 2; else x = 3; end", [[3]]),
    ("function x = f(k)\nif nargin < 1\n k = 4;\nend\nx = k;\nreturn\nx = 0;\nend\n", [[4]]),
    ("function x = f\nx = 1;\nfunction x = g\nx = 2;", [[1]]),
    ("x = 1; # Octave\nif x != 2\n x += 2;\nendif", [[3]]),
    ("x = 5; clear all; clc; format long\nx(2) = 1;", [[0, 1]]),
]


@pytest.mark.parametrize(("program", "expected"), PROGRAMS)
def test_programs_mean_what_they_do_in_matlab(program, expected):
    value = evaluate(program).variables["x"]
    assert value.shape == np.shape(expected)
    np.testing.assert_allclose(value, expected, rtol=1e-14)


def test_round_takes_digits():
    assert evaluate("x = round([1.125 -1234], 2)").variables["x"].tolist() == [[1.13, -1234]]


def test_a_bare_call_that_fails_is_harmless_unless_it_runs_code():
    assert evaluate("x = 1;\nsum(mystery)\nsprintf('%d', x)").skipped == [2, 3]
    with pytest.raises(InputError, match="runs no code"):
        evaluate("sum(evalc('x = 2'))")


def test_pasted_minus_signs_and_hard_spaces_are_read():
    assert evaluate("x = [1\u00a0\u22122]").variables["x"].tolist() == [[1, -2]]


def test_cell_arrays_keep_their_text():
    assert evaluate("x = {'a b' 'c%';\n'd', 'e'}").variables["x"] == Cell(
        (("a b", "c%"), ("d", "e"))
    )


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("x = mystery(3);", "mystery is not a variable"),
        ("x(2) = y(5);", "past the end"),
        ("x = y(0);", "whole number"),
        ("x = y * y;", r"element by element is .*"),
        ("x = y + [1 2 3];", "do not agree"),
        ("x(1:3) = y;", "2 numbers in 3 places"),
        ("x = sqrt(-1);", "complex"),
        ("x = 3 + 4i;", "complex"),
        ("x = @(t) t + 1;", "function handle"),
        ("x = 1:1e12;", "over 12,500,000"),
        ("x = zeros(1e6);", "over 12,500,000"),
        ("x(1e6, 1e6) = 1;", "over 12,500,000"),
        ("x = (1:1e5)' + (1:1e5);", "over 12,500,000"),
        ("z = mystery; w = z * 2; x = [1 w];", "mystery"),
        ("if mystery, x = 2; end", "mystery"),
        ("for i = mystery, if 1, x(i) = 2; end, end", "mystery"),
        ("switch y(1), case 1, x = 2; otherwise, end", "switch"),
        ("try, x = 2; catch err, end", "try"),
        ("x = struct(); x.(mystery) = 1;", "struct"),
    ],
)
def test_what_cannot_be_followed_leaves_only_its_targets_unknown(line, reason):
    variables = evaluate(f"x = 1; y = [1 2];\n{line}\nlater = y(2);").variables
    assert isinstance(variables["x"], Unknown)
    assert variables["x"].line == 2
    assert reason in variables["x"].reason
    assert variables["later"].item() == 2


def test_a_local_function_hides_a_built_in_one():
    program = "function x = f\nx = sqrt(4);\nfunction y = sqrt(x)\ny = 0;"
    assert isinstance(evaluate(program).variables["x"], Unknown)


def test_harmless_lines_are_skipped_and_listed():
    workspace = evaluate(
        "s.a = 1;\ndisp('hello')\ns.b = date;\nfprintf('%d\\n', s.a);\nif odd, error('no'), end"
    )
    assert workspace.skipped == [2, 3, 4, 5]
    assert workspace.variables["s"]["a"].item() == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("eval('x = 2');", "runs no code"),
        ("y = evalc('x = 2');", "runs no code"),
        ("disp(evalc('x = 2'))", "runs no code"),
        ("error('no');", "calls error"),
        ("convert_units", "calls convert_units"),
        ("load other.mat", "calls load"),
        ("system('ls');", "calls system"),
        ("global x", "calls global"),
        ("if mystery, return, end", "mystery"),
        ("x = [1 2", "never closed"),
        ("x = (1]", "does not close"),
        ("x = 'open", "no closing"),
        ("x = 1 2", "expected the end of the statement"),
        ("x = $", "no meaning"),
        ("3 = x", "left of ="),
        ("%{", "never closed"),
        ("x = [2 1 0,1 0,06 0 0 1 1 0 12,66]", "decimal comma"),
        ("while 1, end", "too long"),
        ("for i = 1:99, x = zeros(3000); end", "too many numbers"),
        pytest.param("x = " + "(" * 9999 + "1" + ")" * 9999, "nests over 40", id="brackets"),
        pytest.param("x = " + "-" * 9999 + "1", "nests over 40", id="signs"),
        pytest.param("if 1, " * 9999, "nests over 40", id="blocks"),
    ],
)
def test_errors_give_their_line(line, message):
    with pytest.raises(InputError, match=f"^line 3.*{message}"):
        evaluate(f"x = ...\n 1;\n{line}\n")


def test_long_chains_do_not_recurse():
    assert evaluate("x = 0" + "+1" * 5000).variables["x"].item() == 5000
    assert evaluate("x" + ".a" * 5000 + " = 1").skipped == [1]
    assert isinstance(evaluate("x = 1; for i = 1:999, x = {x}; end").variables["x"], Unknown)


def random_expression(rng, depth):
    """Text with random spacing and only the brackets that precedence needs, and its value."""
    if not depth:
        number = int(rng.integers(1, 9))
        return str(number), float(number), 9
    operator = rng.choice(["+", "-", "*", "/", ".*", "./"])
    rank = 1 if operator in "+-" else 2
    (left, a, left_rank), (right, b, right_rank) = (
        random_expression(rng, rng.integers(depth)) for _ in range(2)
    )
    left = f"({left})" if left_rank < rank else left
    right = f"({right})" if right_rank <= rank else right
    gap = rng.choice(["", " ", " ...\n "])
    function = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}[operator[-1]]
    with np.errstate(all="ignore"):
        return f"{left}{gap}{operator}{gap}{right}", function(a, b), rank


@pytest.mark.parametrize("seed", range(10))
def test_random_arithmetic_in_cells(seed):
    rng = np.random.default_rng(seed)
    cells = [random_expression(rng, 5) for _ in range(30)]
    signs = rng.choice([1, -1], len(cells))
    row = " ".join(
        t if sign > 0 else f"-({t})" for (t, _, _), sign in zip(cells, signs, strict=True)
    )
    expected = signs * [value for _, value, _ in cells]
    np.testing.assert_array_equal(evaluate(f"x = [{row}];").variables["x"], [expected])


ARGUMENTS = ["[]", "0", "-1", "2", "0.5", "1e300", "NaN", "'a'", "s", "{1}", "[2 1]", "[1 2; 3 4]"]
ARGUMENTS += ["zeros(0, 3)", "[1; 0] > 0"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_gives_a_value_or_an_unknown_whatever_it_is_given(name):
    rng = np.random.default_rng(0)
    calls = [", ".join(rng.choice(ARGUMENTS, rng.integers(4))) for _ in range(40)]
    program = "".join(f"x{i} = {name}({arguments});" for i, arguments in enumerate(calls))
    variables = evaluate(f"s.a = 1; {program}").variables
    assert len(variables) == len(calls) + 1
    assert all(value.ndim == 2 for value in variables.values() if isinstance(value, np.ndarray))
