//! Tables and confusion matrices as text.

use embercap_io::csv_table::escape_cell;

use crate::eval::Confusion;

/// Returns the headings, then a row for each true class, with its recall and precision at the end.
fn confusion_rows(confusion: &Confusion) -> Vec<Vec<String>> {
    let format_fraction = |fraction: Option<f64>| {
        fraction
            .map(|fraction| format!("{fraction:.4}"))
            .unwrap_or_default()
    };

    let mut headings = vec!["truth".to_owned()];
    headings.extend_from_slice(&confusion.classes);
    headings.extend(["recall".into(), "precision".into()]);

    let mut rows = vec![headings];
    for (class, name) in confusion.classes.iter().enumerate() {
        let mut row = vec![name.clone()];
        row.extend(confusion.counts[class].iter().map(usize::to_string));
        row.push(format_fraction(confusion.recall(class)));
        row.push(format_fraction(confusion.precision(class)));
        rows.push(row);
    }
    rows
}

pub fn confusion_csv(confusion: &Confusion) -> String {
    let mut csv = String::new();
    for row in confusion_rows(confusion) {
        let cells: Vec<_> = row.iter().map(|cell| escape_cell(cell)).collect();
        csv += &cells.join(",");
        csv.push('\n');
    }
    csv
}

pub fn confusion_text(confusion: &Confusion) -> String {
    align_columns(&confusion_rows(confusion))
}

/// Returns a line for each row, with the columns flush right and a dot for a zero.
pub fn align_columns(rows: &[Vec<String>]) -> String {
    let column_width = |column: usize| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows[0].len()).map(column_width).collect();

    let mut text = String::new();
    for row in rows {
        let shown = row.iter().map(|cell| if cell == "0" { "." } else { cell });
        let cells: Vec<String> = shown
            .zip(&widths)
            .map(|(cell, &width)| format!("{cell:>width$}"))
            .collect();
        text += &cells.join(" ");
        text.push('\n');
    }
    text
}
