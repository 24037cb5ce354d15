//! Generates random scripts, and checks that the engines agree on them and on any other text.

use impel::{Engine, Script};

use super::models::options;
use super::programs::Generator;

/// The ways to make one sort of expression or statement.
///
/// In a pattern, `$` and a letter stand for a part, and [`patterns`] says which letter is which.
struct Patterns {
    /// Patterns without parts.
    leaves: &'static [&'static str],
    /// Patterns that use only numbers, booleans and arrays of them.
    numeric: &'static [&'static str],
    /// Patterns that use strings, objects or exceptions.
    dynamic: &'static [&'static str],
}

#[rustfmt::skip]
const INTEGER: Patterns = Patterns {
    leaves: &["i", "j", "i", "j", "n", "0", "1", "2", "3", "-1", "7", "this.K"],
    numeric: &[
        "$I + $I", "$I - $I", "$I * $I", "$I / $I", "$I % $I", "$I / 4", "$I % 3", "-$I", "abs($I)",
        "min($I, $I)", "mod($I, $I)", "clamp($I, 0, $I)", "$F as int", "$A[mod($I, 3)]", "$A[$I]",
        "arraylen($A)", "i = $I", "this.$C($I, $X)", "9223372036854775807 - $I",
        "-9223372036854775808", "(1000000007 * $I)",
    ],
    dynamic: &["strlen(\"\" + $X)", "this.field", "strindex(\"a\" + $I, \"1\")"],
};

#[rustfmt::skip]
const FLOAT: Patterns = Patterns {
    leaves: &["x", "y", "x", "y", "0.0", "-0.0", "0.5", "2.0", "1e300", "nan"],
    numeric: &[
        "$F + $F", "$F - $I", "$I * $F", "$F / $F", "$F % $F", "-$F", "$I as float", "sqrt($F)",
        "sin($I)", "pow($F, $I)", "max($F, $I)", "round($F)", "sign($F)", "m[mod($I, 2)][$I % 2]",
        "m[1][$F]", "$I",
    ],
    dynamic: &["this.field * $F"],
};

#[rustfmt::skip]
const BOOLEAN: Patterns = Patterns {
    leaves: &["b", "true", "false"],
    numeric: &[
        "$I < $I", "$I == $I", "$F >= $I", "$F != $F", "$F <= $F", "$B && $B", "$B || $B", "!$B",
        "$B == $B", "isnan($F)", "isfinite($F)", "$X == $X", "$A != null", "$X is int",
        "$X is float[]", "b = $B",
    ],
    dynamic: &["\"\" + $I == \"1\"", "this is T"],
};

#[rustfmt::skip]
const ARRAY: Patterns = Patterns {
    leaves: &["a"],
    numeric: &["a", "new int[3]", "new int[$I % 5]", "a = $A", "$A as int[]"],
    dynamic: &[],
};

#[rustfmt::skip]
const MATRIX: Patterns = Patterns {
    leaves: &["m"],
    numeric: &["m", "new float[2][2]", "new float[2][$I % 4]", "new float[2][]"],
    dynamic: &[],
};

// The next four are for loops that may run on vectors.
const ROW: [&str; 3] = ["u", "v", "w"];
const INDEX: [&str; 8] = ["k", "k", "k", "k + 1", "k - 1", "k + n", "14 - k", "3"];
const STRIDE: [&str; 3] = ["1", "1", "n + 1"];

#[rustfmt::skip]
const ITEMWISE: Patterns = Patterns {
    leaves: &["v[k]", "w[k + 1]", "u[k]", "0.5", "x", "y", "n"],
    numeric: &["$V[$K]", "$W + $W", "$W - $V[$K]", "$V[$K] * $W", "$W / 3.0", "-$W"],
    dynamic: &[],
};

#[rustfmt::skip]
const ANY: Patterns = Patterns {
    leaves: &["p", "i", "x"],
    numeric: &["$I", "$I", "$F", "$F", "$B", "$A", "m[$I % 2]", "null", "this.$C($I, $X)"],
    dynamic: &["\"s\"", "this", "new T()"],
};

#[rustfmt::skip]
const METHOD: Patterns = Patterns {
    leaves: &["f0", "f1", "f2"],
    numeric: &["f0", "f1", "f2"],
    dynamic: &[],
};

#[rustfmt::skip]
const STATEMENT: Patterns = Patterns {
    leaves: &["i = i + 1;", "x = x + j;", "j = i - j;", "a[1] = i;", ";"],
    numeric: &[
        "i = $I;", "j = $I;", "x = $F;", "y = $F;", "b = $B;", "p = $X;", "a = $A;", "m = $M;",
        "$A[$I % 3] = $I;", "m[mod($I, 2)][1] = $F;", "m[0] = m[1];", "m[1] = $X;", "{ $S $S $S }",
        "{ $S $S }", "if ($B) $S", "if ($B) { $S } else $S",
        "for (def k = 0; k < 4; k = k + 1) { $S if ($B) continue; j = j + k; $S }",
        "while ($B) { $S if ($B) break; $S }",
        "out: for (def k = 0; k < 3; k = k + 1) \
         while (true) { $S if ($B) break out; continue out; }",
        "if ($B) return $X;", "if (n > 0) p = this.$C(n - 1, $X);",
        "for (def k = $I % 3; k < $I; k = k + 1) { j = j + a[k]; $S a[2 - k] = k * $I; }",
        "for (def k = 2; k >= $I % 3; k = k - n) { $S x = x + m[1][k - 1] * m[k % 2][0]; }",
        "for (def k = $I % 3; k < 12; k = k + $O) $V[$K] = $W;",
        "for (def k = 2; k <= 10 + n; k = k + 1) { y = $W; $V[$K] = y * $W; $V[k] = $W; }",
        "u = $V;",
        "while (i <= j) { a[i * n] = i; $S i = i + $I; }",
        "for (def k = 9223372036854775805; k <= 9223372036854775807 - n; k = k + 1) $S",
        "{ def i = $X; $S }", "assert $B || $B;", "new int[40000];",
    ],
    dynamic: &[
        "this.field = $X;", "if ($B) throw $X;",
        "try { $S $S } catch (int, T e) { p = e; } else { $S }", "try { $S } finally { $S }",
        "p = \"\" + $X;",
    ],
};

/// Returns the patterns to choose from for the part that `letter` stands for. The numeric ones are
/// listed twice, to make them likelier.
fn patterns(letter: char, is_leaf: bool, allows_dynamic: bool) -> Vec<&'static str> {
    let Patterns {
        leaves,
        numeric,
        dynamic,
    } = match letter {
        'I' => INTEGER,
        'F' => FLOAT,
        'B' => BOOLEAN,
        'A' => ARRAY,
        'M' => MATRIX,
        'V' => return ROW.into(),
        'K' => return INDEX.into(),
        'O' => return STRIDE.into(),
        'W' => ITEMWISE,
        'X' => ANY,
        'C' => METHOD,
        'S' => STATEMENT,
        _ => unreachable!("no part has the letter {letter}"),
    };
    if is_leaf {
        return leaves.to_vec();
    }
    let dynamic = if allows_dynamic { dynamic } else { &[] };
    [numeric, numeric, dynamic].concat()
}

/// Returns random text for the part that `letter` stands for, nested at most `depth` levels deep.
fn expand(random: &mut Generator, letter: char, depth: usize) -> String {
    let is_leaf = depth == 0 || random.bytes.is_empty() || (letter != 'S' && random.below(3) == 0);
    let pattern = random.choose(&patterns(letter, is_leaf, random.dynamic));
    let mut parts = pattern.split('$');
    let mut text = parts.next().unwrap().to_owned();
    for part in parts {
        let inner = part.chars().next().unwrap();
        text += &expand(random, inner, depth.saturating_sub(1));
        text += &part[1..];
    }
    let is_expression = !matches!(letter, 'S' | 'C');
    if is_expression {
        format!("({text})")
    } else {
        text
    }
}

/// The local variables of every method. The patterns mostly keep each at the type it starts with.
const LOCALS: &str = "
    def i = n; def j = 2; def x = 1.5; def y = -2.0; def b = n > 1;
    def a = new int[3]; def m = new float[2][2];
    def u = new float[15]; def v = new float[15]; def w = new float[15];
    for (def k = 0; k < 15; k = k + 1) { v[k] = 0.1 * k; w[k] = 7 - k * k; }
";

/// The expressions that a method may end by returning.
const RESULTS: [&str; 10] = [
    "u",
    "v",
    "w",
    "i + j + a[1]",
    "i + j",
    "x + y + m[1][1] + i",
    "p",
    "a",
    "m",
    "b",
];

/// Returns a class `T` with three random methods, which `a`, `b` and `c` call.
fn random_script(bytes: &[u8]) -> String {
    let mut random = Generator::new(bytes);
    let mut text = String::from("class T {\nconst K = 5; field;\n~T() { this.field = 2; }\n");
    for index in 0..3 {
        random.dynamic = random.below(3) == 0;
        text += &format!("f{index}(n, p) {{{LOCALS}");
        for _ in 0..1 + random.below(5) {
            text += &expand(&mut random, 'S', 4);
            text += "\n";
        }
        text += &format!("return {};\n}}\n", random.choose(&RESULTS));
    }
    text += "a() { return this.f0(2, 1); }\n";
    text += "b() { return this.f1(1, 0.5); }\n";
    text += "c() { return this.f2(3, new int[2]); }\n";
    text + "}\n"
}

/// Describes the result of each call, or its error with the place and the call stack. If the script
/// is refused, the only item is the reason.
fn outcomes(text: &str, calls: &[&str], engine: Engine) -> Vec<String> {
    let mut options = options(engine);
    options.limits.steps = Some(300);
    options.limits.call_depth = 20;
    options.limits.value_bytes = 1 << 20;
    match Script::with_options(text, options) {
        Ok(script) => calls
            .iter()
            .map(|path| format!("{:?}", script.call(path, &[])))
            .collect(),
        Err(error) => vec![error.to_string()],
    }
}

/// Checks that a random script compiles, and has the same outcomes in both engines. Returns how
/// many calls ended without an error.
pub fn random_scripts_agree(bytes: &[u8]) -> usize {
    let text = random_script(bytes);
    let [interpreted, native] =
        [Engine::Interp, Engine::Jit].map(|engine| outcomes(&text, &["T.a", "T.b", "T.c"], engine));
    assert_eq!(interpreted, native, "in:\n{text}");
    assert_eq!(native.len(), 3, "refused: {}\nin:\n{text}", native[0]);
    native
        .iter()
        .filter(|outcome| outcome.starts_with("Ok"))
        .count()
}

/// Checks that any text has the same outcome in both engines, as a whole script and as the body of
/// a method.
pub fn any_script_is_safe(text: &str) {
    let main = format!("main() {{ def x = 1; def a = new int[2]; {text} }}");
    let as_body = format!("class T {{ {main} f(x) {{ return x; }} }}");
    for text in [text, &as_body] {
        let interpreted = outcomes(text, &["T.main"], Engine::Interp);
        let native = outcomes(text, &["T.main"], Engine::Jit);
        assert_eq!(interpreted, native, "{text}");
    }
}
