//! Checks how `impel table` reads and writes CSV files.

use super::programs::Generator;

const SUM: &str = "sum = a + b";
const DATES: &str = "month = if(isnull(a), 0, a.Month)";

/// Runs a model over the table `data`. Returns the table that is written, or the error message.
fn table(model_text: &str, data: &[u8], engine: &str) -> Result<Vec<u8>, String> {
    let folder = tempfile::tempdir().unwrap();
    let [model, input, output] =
        ["m.impel", "in.csv", "out.csv"].map(|name| folder.path().join(name));
    std::fs::write(&model, model_text).unwrap();
    std::fs::write(&input, data).unwrap();
    let outcome = impel::cli::call(&[
        "table",
        model.to_str().unwrap(),
        input.to_str().unwrap(),
        "--output",
        output.to_str().unwrap(),
        "--engine",
        engine,
    ]);
    assert_eq!(
        outcome.is_ok(),
        output.exists(),
        "a table is written whole or not at all"
    );
    outcome
        .map(|()| std::fs::read(output).unwrap())
        .map_err(|error| error.replace(folder.path().to_str().unwrap(), ""))
}

/// Checks that any bytes have the same outcome in both engines, alone and below a header.
pub fn any_table_is_safe(bytes: &[u8]) {
    for data in [bytes, &[b"a,b,c\n", bytes].concat()] {
        is_safe_to_use(data);
        for model in [SUM, DATES] {
            assert_eq!(
                table(model, data, "interp"),
                table(model, data, "jit"),
                "{:?}",
                String::from_utf8_lossy(data)
            );
        }
    }
}

/// Checks that `use` either refuses a table or makes an object whose columns all have values.
fn is_safe_to_use(data: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("data.csv"), data).unwrap();
    std::fs::write(folder.path().join("m.impel"), "use 'data.csv'").unwrap();
    let mut options = impel::Options::default();
    options.allow_files = true;
    let mut model = impel::Model::with_options(options);
    if model.run_file(folder.path().join("m.impel")).is_ok() {
        for (name, value) in super::models::state(&mut model) {
            // A file that reads as formulas runs as those, whatever its name.
            let is_column = name.starts_with("data.");
            assert!(!is_column || value.starts_with('{'), "{name} is {value}");
        }
    }
}

/// Joins cells into a line, and quotes those that need it, or all of them.
fn join_cells(cells: &[String], separator: &str, quotes_all: bool) -> String {
    let quoted = |cell: &String| {
        if quotes_all || cell.contains(separator) || cell.contains(['"', '\n', '\r']) {
            format!("\"{}\"", cell.replace('"', "\"\""))
        } else {
            cell.clone()
        }
    };
    cells.iter().map(quoted).collect::<Vec<_>>().join(separator)
}

const BYTE_ORDER_MARK: &str = "\u{feff}";

#[derive(Clone, Copy)]
enum Encoding {
    MarkedUtf8,
    MarkedUtf16,
    Latin1,
    Utf8,
}

impl Encoding {
    const ALL: [Self; 4] = [
        Self::MarkedUtf8,
        Self::MarkedUtf16,
        Self::Latin1,
        Self::Utf8,
    ];

    /// Returns the text that a file starts with.
    fn mark(self) -> &'static str {
        match self {
            Self::MarkedUtf8 | Self::MarkedUtf16 => BYTE_ORDER_MARK,
            Self::Latin1 | Self::Utf8 => "",
        }
    }

    fn encode(self, text: &str) -> Vec<u8> {
        let text = format!("{}{text}", self.mark());
        match self {
            Self::MarkedUtf8 | Self::Utf8 => text.into_bytes(),
            Self::MarkedUtf16 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Self::Latin1 => text.chars().map(|c| c as u8).collect(),
        }
    }
}

/// Checks that a table with a random separator, line end, quoting and encoding keeps its text and
/// gets the right sums.
pub fn dialects_are_read_rightly(bytes: &[u8]) {
    let mut random = Generator::new(bytes);
    let separator = random.choose(&[",", ";", "\t"]);
    let line_end = random.choose(&["\n", "\r\n", "\r"]);
    let quotes_all = random.below(2) == 0;
    let mut rows = vec![["a", "note", "b", "sum"].map(String::from)];
    for _ in 0..1 + random.below(6) {
        let [a, b] = [(); 2].map(|()| random.below(200) as i32 - 100);
        let note: String = (0..random.below(5))
            .map(|_| random.choose(&["x", "é", "\"", ",", ";", "\n", "\r", "\t", " "]))
            .collect();
        rows.push([
            a.to_string(),
            format!("n{note}n"),
            b.to_string(),
            (a + b).to_string(),
        ]);
    }
    let text = rows
        .iter()
        .map(|row| join_cells(&row[..3], separator, quotes_all))
        .collect::<Vec<_>>()
        .join(line_end);
    let text = text + random.choose(&["", line_end]);
    let encoding = random.choose(&Encoding::ALL);
    let written = table(SUM, &encoding.encode(&text), "auto")
        .unwrap_or_else(|error| panic!("{error}\nfor {text:?}"));

    let mut wanted = encoding.mark().to_owned();
    for row in &rows {
        wanted += &join_cells(row, separator, false);
        wanted += "\n";
    }
    assert_eq!(String::from_utf8(written).unwrap(), wanted, "for {text:?}");
}
