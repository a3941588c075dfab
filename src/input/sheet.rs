//! CSV as spreadsheets save it. Every cell stays text.

use std::borrow::Cow;

use encoding_rs::{Encoding, WINDOWS_1252};

use super::text::text;
use crate::domain::{Error, Result};

const SEPARATORS: [u8; 3] = [b'\t', b';', b','];

/// The first bytes of an .xlsx or .ods file, and of an .xls one.
const WORKBOOK_MARKS: [&[u8]; 2] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"];

pub struct Sheet {
    /// Its lines end in LF.
    text: String,
    separator: u8,
    /// Whether it was not Unicode, and was taken for Windows-1252.
    pub is_legacy: bool,
}

pub struct Row {
    pub line: u64,
    pub cells: Vec<String>,
}

impl Sheet {
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        if WORKBOOK_MARKS.iter().any(|mark| bytes.starts_with(mark)) {
            return Err(Error::rejected(
                "This is a workbook or an archive. Save the sheet as CSV.",
            ));
        }

        // Excel's plain "CSV" is in the system's code page.
        let may_be_legacy = Encoding::for_bom(bytes).is_none() && !bytes.contains(&0);
        let (decoded, is_legacy): (Cow<'_, str>, _) = match text(bytes) {
            Err(_) if may_be_legacy => (WINDOWS_1252.decode_without_bom_handling(bytes).0, true),
            decoded => (decoded?, false),
        };
        let mut text = decoded.replace("\r\n", "\n").replace('\r', "\n");

        // Excel takes a first line such as `sep=;` as a hint. Its end stays, so that lines keep their numbers.
        let separator = if let [b's', b'e', b'p', b'=', named, b'\n', ..] = *text.as_bytes() {
            text.replace_range(.."sep=;".len(), "");
            named
        } else {
            commonest_separator(text.trim_start().lines().next().unwrap_or_default())
        };

        Ok(Self {
            text,
            separator,
            is_legacy,
        })
    }

    /// The header comes first. Rows with nothing in them are left out.
    pub fn rows(&self) -> impl Iterator<Item = Result<Row>> {
        let mut reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(self.separator)
            .from_reader(self.text.as_bytes());

        let rows = std::iter::from_fn(move || self.next_row(&mut reader).transpose());
        rows.filter(|row| {
            !row.as_ref()
                .is_ok_and(|row| row.cells.iter().all(String::is_empty))
        })
    }

    fn next_row(&self, reader: &mut csv::Reader<&[u8]>) -> Result<Option<Row>> {
        let start = reader.position().clone();
        let mut record = csv::StringRecord::new();
        if !reader
            .read_record(&mut record)
            .map_err(|_| Error::rejected("The import cannot be read as CSV."))?
        {
            return Ok(None);
        }

        let written = self
            .text
            .get(start.byte() as usize..reader.position().byte() as usize)
            .unwrap_or_default();
        let line = start.line() + written.bytes().take_while(|byte| *byte == b'\n').count() as u64;

        // The reader would take the rest of the file for one cell.
        if written.matches('"').count() % 2 == 1 && record.iter().any(|cell| cell.contains('\n')) {
            return Err(Error::rejected(format!(
                "A quotation mark on line {line} is never closed."
            )));
        }

        Ok(Some(Row {
            line,
            cells: record.iter().map(cell_text).collect(),
        }))
    }
}

fn commonest_separator(header: &str) -> u8 {
    let count = |separator: &u8| header.bytes().filter(|byte| byte == separator).count();
    SEPARATORS.into_iter().max_by_key(count).unwrap_or(b',')
}

/// `="007"` is the usual way to keep a spreadsheet from taking text for a number.
fn cell_text(cell: &str) -> String {
    let cell = cell.trim();
    let quoted = cell
        .strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'));

    quoted.unwrap_or(cell).to_owned()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn rows(bytes: &[u8]) -> Result<Vec<Row>> {
        Sheet::decode(bytes)?.rows().collect()
    }

    #[test]
    fn every_dialect_gives_the_same_cells() {
        let utf16: Vec<u8> = "\u{feff}id\tname\r\n007\tZoë, Inc\r\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();

        for saved in [
            "id,name\n007,\"Zoë, Inc\"".as_bytes(),
            "\u{feff}id;name\r\n=\"007\";Zoë, Inc\r\n;\r\n".as_bytes(),
            "sep=|\rid|name\r007|Zoë, Inc\r".as_bytes(),
            b"id;name\r\n007;Zo\xeb, Inc\r\n",
            &utf16,
        ] {
            let rows = rows(saved).unwrap();

            assert_eq!(rows.len(), 2);
            assert_eq!(rows[1].cells, ["007", "Zoë, Inc"]);
        }
    }

    #[test]
    fn a_row_has_the_number_of_its_first_line() {
        let rows = rows(b"id,note\r\na,\"two\r\nlines\"\r\n\r\nb,\r\n").unwrap();

        assert_eq!(
            rows.iter().map(|row| row.line).collect::<Vec<_>>(),
            [1, 2, 5]
        );
    }

    #[test]
    fn an_open_quote_does_not_swallow_the_later_rows() {
        assert!(rows(b"id,note\na,\"open\nb,x\n").is_err());
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn rows_come_in_the_order_of_their_lines(saved in crate::mutated("sep=;\nid;note\r\n=\"1\";\"a\n\"\"b\"\n\n2;é\n")) {
            let rows = rows(saved.as_bytes()).unwrap_or_default();

            prop_assert!(rows.windows(2).all(|pair| pair[0].line < pair[1].line));
        }
    }
}
