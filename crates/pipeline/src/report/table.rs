//! Figures and confusion matrices as text.

use embercap_io::csv_table::escape_cell;

use crate::eval::Confusion;

/// A row for each true class, with its recall and precision at the end.
fn cells(confusion: &Confusion) -> Vec<Vec<String>> {
    let figure = |figure: Option<f64>| figure.map(|figure| format!("{figure:.4}")).unwrap_or_default();
    let header =
        ["truth".to_owned()].into_iter().chain(confusion.classes.clone()).chain(["recall".into(), "precision".into()]);
    let row = |class: usize| {
        let counts = confusion.counts[class].iter().map(usize::to_string);
        [confusion.classes[class].clone()]
            .into_iter()
            .chain(counts)
            .chain([confusion.recall(class), confusion.precision(class)].map(figure))
            .collect()
    };
    [header.collect()].into_iter().chain((0..confusion.classes.len()).map(row)).collect()
}

pub fn confusion_csv(confusion: &Confusion) -> String {
    cells(confusion)
        .iter()
        .map(|row| Vec::from_iter(row.iter().map(|cell| escape_cell(cell))).join(",") + "\n")
        .collect()
}

pub fn confusion_text(confusion: &Confusion) -> String {
    aligned(&cells(confusion))
}

/// Columns flush right, with a dot for a zero.
pub(super) fn aligned(rows: &[Vec<String>]) -> String {
    let widths: Vec<usize> = (0..rows[0].len())
        .map(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0))
        .collect();
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .map(|(cell, &width)| format!("{:>width$}", if cell == "0" { "." } else { cell }))
            .collect::<Vec<_>>()
            .join(" ")
            + "\n"
    };
    rows.iter().map(line).collect()
}
