//! Rows of totals on a list of PSUs. One that is named so and fits is left out. One that merely adds up
//! may be a large town, and stays.

use crate::clusters::ids::bare_form;
use crate::median::median;
use crate::records::fingerprint::Values;
use foldhash::HashMap;

/// Totals are large, so only this many of the largest rows are read.
const LARGE_ROWS: usize = 20_000;
/// A sum that is up to date is this close, and one that is out of date this close.
const EXACT: f64 = 0.001;
const ROUGH: f64 = 0.25;

const TOTAL_WORDS: [&str; 6] = ["total", "totals", "totale", "totales", "totaal", "totaux"];
/// These may be part of a place's name.
const OTHER_WORDS: [&str; 18] = [
    "all",
    "overall",
    "whole",
    "sum",
    "suma",
    "soma",
    "summe",
    "gesamt",
    "insgesamt",
    "ensemble",
    "jumla",
    "jumlah",
    "toplam",
    "\u{438}\u{442}\u{43e}\u{433}\u{43e}",
    "\u{432}\u{441}\u{435}\u{433}\u{43e}",
    "\u{5408}\u{8ba1}",
    "\u{603b}\u{8ba1}",
    "\u{627}\u{644}\u{645}\u{62c}\u{645}\u{648}\u{639}",
];

fn words(text: &str) -> Vec<String> {
    let bare = bare_form(text);
    let words = bare
        .split([' ', '(', ')', ':', '.'])
        .filter(|word| !word.is_empty());
    words.map(String::from).collect()
}

fn is_total_word(word: &str) -> bool {
    let stem = ["sub-", "sub", "sous-"]
        .iter()
        .find_map(|prefix| word.strip_prefix(prefix));
    TOTAL_WORDS.contains(&stem.unwrap_or(word))
}

/// The words after any "grand" or "sub".
fn main_words(text: &str) -> Vec<String> {
    let is_prefix = |word: &String| ["grand", "sub", "sous"].contains(&word.as_str());
    words(text).into_iter().skip_while(is_prefix).collect()
}

/// As "Total" and "All regions" do.
pub fn starts_as_total(text: &str) -> bool {
    main_words(text)
        .first()
        .is_some_and(|word| is_total_word(word) || OTHER_WORDS.contains(&word.as_str()))
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Value<'a> {
    Number(u64),
    Text(&'a str),
}

fn value<'a>(column: &'a Values, row: usize) -> Value<'a> {
    match column {
        Values::Numbers(numbers) => Value::Number(numbers[row].to_bits()),
        Values::Text(texts) => Value::Text(&texts[row]),
    }
}

fn is_blank(column: &Values, row: usize) -> bool {
    match column {
        Values::Numbers(numbers) => numbers[row].is_nan(),
        Values::Text(texts) => {
            !texts[row].bytes().any(|byte| byte.is_ascii_graphic())
                && bare_form(&texts[row]).is_empty()
        }
    }
}

fn is_near(size: f64, sum: f64, tolerance: f64) -> bool {
    size > 0.0 && (size - sum).abs() <= tolerance * sum
}

pub struct KeptList<'a> {
    pub columns: &'a [Values<'a>],
    /// The columns that name a PSU or its stratum.
    pub keys: &'a [u32],
    pub stratum_of_row: &'a [u32],
    /// The rows that are not empty, and have a size if the list has sizes.
    pub rows: &'a [u32],
    pub sizes: Option<&'a [f64]>,
}

#[derive(Default)]
pub struct Totals {
    pub totals: Vec<u32>,
    /// The rest may be totals. These are half of the list or of their stratum.
    pub halves: Vec<u32>,
    /// These are large and named like a total, but are no sum.
    pub named: Vec<u32>,
    /// These are about the sum of the rows beside them, and lack a name or stand where subtotals do.
    pub subtotals: Vec<u32>,
}

/// What a row's cells say, from the weakest sign of a total to the strongest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Sign {
    None,
    /// A cell is blank that most rows have filled, or the row has its group's name for its own.
    Nameless,
    /// A key is blank, or a cell has a word such as "all".
    Suspect,
    Total,
}

/// The size and the count of some rows.
type Sum = (f64, usize);

impl KeptList<'_> {
    fn texts(&self, row: usize) -> impl Iterator<Item = &str> + '_ {
        self.columns.iter().filter_map(move |column| match column {
            Values::Text(texts) => Some(&*texts[row]),
            Values::Numbers(_) => None,
        })
    }

    fn key_columns(&self) -> impl Iterator<Item = &Values<'_>> + '_ {
        self.keys.iter().map(|&key| &self.columns[key as usize])
    }

    pub fn find_totals(&self) -> Totals {
        let Some(sizes) = self.sizes else {
            let says_total = |text: &str| {
                text.len() >= 5 && matches!(&main_words(text)[..], [word] if is_total_word(word))
            };
            let is_total = |&row: &u32| {
                self.key_columns().any(
                    |key| matches!(key, Values::Text(texts) if says_total(&texts[row as usize])),
                )
            };
            return Totals {
                totals: self.rows.iter().copied().filter(is_total).collect(),
                ..Totals::default()
            };
        };
        let signs = self.signs(sizes);
        let rows = || self.rows.iter().map(|&row| row as usize);
        let (marked, mut others): (Vec<usize>, Vec<usize>) =
            rows().partition(|&row| signs[row] >= Sign::Suspect);
        let halves = self.halves(sizes, &others);
        let mut totals = self.without_names(&halves, &others);
        others.retain(|row| !totals.contains(row));
        let sum: f64 = others.iter().map(|&row| sizes[row]).sum();
        let largest = others.iter().map(|&row| sizes[row]).fold(0.0, f64::max);
        let usual = median(others.iter().map(|&row| sizes[row]));
        let is_grand = |row: usize| is_near(sizes[row], sum, EXACT);
        let parts: f64 = marked
            .iter()
            .filter(|&&row| !is_grand(row))
            .map(|&row| sizes[row])
            .sum();

        let mut result = Totals::default();
        for (row, sums) in self.sums_beside(sizes, &signs, &others) {
            let fits = |tolerance, least| {
                sums.iter()
                    .any(|&(sum, rows)| rows >= least && is_near(sizes[row], sum, tolerance))
            };
            let adds_up =
                others.len() > 1 && (is_grand(row) || is_near(parts, sum, EXACT) || fits(EXACT, 2));
            // A total may be out of date, or cover rows that have since been filtered out.
            let towers = !others.is_empty() && sizes[row] > 2.0 * largest;
            match signs[row] {
                Sign::Total if adds_up || towers || fits(ROUGH, 2) => totals.push(row),
                Sign::Suspect if adds_up => totals.push(row),
                Sign::Total if sizes[row] > 3.0 * usual => result.named.push(row as u32),
                Sign::Suspect if towers || fits(ROUGH, 2) => result.subtotals.push(row as u32),
                Sign::Nameless if fits(EXACT, 2) || fits(ROUGH, 3) => {
                    result.subtotals.push(row as u32)
                }
                _ => (),
            }
        }
        totals.sort_unstable();
        totals.dedup();
        others.retain(|&row| totals.binary_search(&row).is_err());
        result.subtotals.extend(self.ends_of_blocks(sizes, &others));
        result.totals = totals.into_iter().map(|row| row as u32).collect();
        result.halves = halves
            .into_iter()
            .map(|row| row as u32)
            .filter(|row| !result.totals.contains(row))
            .collect();
        result
            .subtotals
            .retain(|row| !result.totals.contains(row) && !result.halves.contains(row));
        result.subtotals.sort_unstable();
        result.subtotals.dedup();
        result
    }

    fn signs(&self, sizes: &[f64]) -> Vec<Sign> {
        let mut large: Vec<usize> = self.rows.iter().map(|&row| row as usize).collect();
        if large.len() > LARGE_ROWS {
            large.select_nth_unstable_by(LARGE_ROWS, |&a, &b| {
                sizes[b].total_cmp(&sizes[a]).then(a.cmp(&b))
            });
            large.truncate(LARGE_ROWS);
        }
        let is_filled = |column: &&Values| {
            3 * large.iter().filter(|&&row| is_blank(column, row)).count() <= large.len()
        };
        let filled: Vec<&Values> = self.columns.iter().filter(is_filled).collect();
        let repeats_name = |row: usize| {
            let names: Vec<&str> = self.texts(row).filter(|text| text.len() > 2).collect();
            (1..names.len()).any(|at| {
                names[..at]
                    .iter()
                    .any(|name| name.eq_ignore_ascii_case(names[at]))
            })
        };
        let names_repeat_often =
            3 * large.iter().filter(|&&row| repeats_name(row)).count() > large.len();
        let mut signs = vec![Sign::None; sizes.len()];
        for &row in &large {
            let words: Vec<String> = self.texts(row).flat_map(words).collect();
            signs[row] = if words.iter().any(|word| is_total_word(word)) {
                Sign::Total
            } else if words
                .iter()
                .any(|word| OTHER_WORDS.contains(&word.as_str()))
                || self.key_columns().any(|key| is_blank(key, row))
            {
                Sign::Suspect
            } else if filled.iter().any(|column| is_blank(column, row))
                || (!names_repeat_often && repeats_name(row))
            {
                Sign::Nameless
            } else {
                Sign::None
            };
        }
        signs
    }

    /// For each row with a sign, the sums that it might be: of the `others` that share a value with it, and
    /// of those that stand between it and the next such rows above and below.
    fn sums_beside(
        &self,
        sizes: &[f64],
        signs: &[Sign],
        others: &[usize],
    ) -> Vec<(usize, Vec<Sum>)> {
        let marked = self
            .rows
            .iter()
            .map(|&row| row as usize)
            .filter(|&row| signs[row] > Sign::None);
        let mut marked: Vec<(usize, Vec<Sum>)> = marked.map(|row| (row, Vec::new())).collect();
        if marked.is_empty() {
            return marked;
        }
        let plain = || {
            others
                .iter()
                .copied()
                .filter(|&row| signs[row] == Sign::None)
        };
        for column in self.columns {
            let mut groups: HashMap<Value, Sum> = marked
                .iter()
                .map(|row| (value(column, row.0), (0.0, 0)))
                .collect();
            for &row in others {
                if let Some(sum) = groups.get_mut(&value(column, row)) {
                    *sum = (sum.0 + sizes[row], sum.1 + 1);
                }
            }
            for (row, sums) in &mut marked {
                let (sum, rows) = groups[&value(column, *row)];
                let is_counted = others.binary_search(row).is_ok();
                sums.push(if is_counted {
                    (sum - sizes[*row], rows - 1)
                } else {
                    (sum, rows)
                });
            }
        }
        let mut blocks: Vec<Sum> = vec![(0.0, 0); marked.len() + 1];
        for row in plain() {
            let block = &mut blocks[marked.partition_point(|marked| marked.0 < row)];
            *block = (block.0 + sizes[row], block.1 + 1);
        }
        // One nameless row beside a block of its own size may be chance, but most of them are not.
        let beside = |at: usize| [blocks[at], blocks[at + 1]];
        let fits = |at: usize| {
            beside(at)
                .iter()
                .any(|block| block.1 > 2 && is_near(sizes[marked[at].0], block.0, ROUGH))
        };
        let mostly_fit = 3 * (0..marked.len()).filter(|&at| fits(at)).count() >= 2 * marked.len();
        for (at, (row, sums)) in marked.iter_mut().enumerate() {
            if mostly_fit || signs[*row] == Sign::Total {
                sums.extend(beside(at));
            }
        }
        marked
    }

    /// The rows that hold exactly half of the list, or of their stratum. Among a few rows that happens by chance.
    fn halves(&self, sizes: &[f64], rows: &[usize]) -> Vec<usize> {
        let stratum = |row: usize| self.stratum_of_row[row] as usize;
        let mut strata: Vec<Sum> =
            vec![(0.0, 0); rows.iter().map(|&row| stratum(row) + 1).max().unwrap_or(0)];
        for &row in rows {
            let sum = &mut strata[stratum(row)];
            *sum = (sum.0 + sizes[row], sum.1 + 1);
        }
        let whole = (strata.iter().map(|sum| sum.0).sum(), rows.len());
        let is_half =
            |row: usize, (sum, rows): Sum| rows > 5 && is_near(2.0 * sizes[row], sum, 1e-9);
        rows.iter()
            .copied()
            .filter(|&row| is_half(row, whole) || is_half(row, strata[stratum(row)]))
            .collect()
    }

    /// Those of the `halves` that are blank in a column that all the other `rows` have filled.
    fn without_names(&self, halves: &[usize], rows: &[usize]) -> Vec<usize> {
        let blanks = |column: &Values| -> Vec<usize> {
            rows.iter()
                .copied()
                .filter(|&row| is_blank(column, row))
                .collect()
        };
        let columns = self.columns.iter().filter(|_| !halves.is_empty());
        columns
            .map(blanks)
            .filter(|blanks| blanks.iter().all(|row| halves.contains(row)))
            .flatten()
            .collect()
    }

    /// Subtotals that nothing marks: in most blocks of rows that share a value, the first row, or else the
    /// last, is about the sum of the rest.
    fn ends_of_blocks(&self, sizes: &[f64], rows: &[usize]) -> Vec<u32> {
        let mut ends = Vec::new();
        for column in self.columns {
            let blocks = rows.chunk_by(|&a, &b| value(column, a) == value(column, b));
            let blocks: Vec<&[usize]> = blocks.filter(|block| block.len() > 2).collect();
            for is_last in [false, true] {
                let end = |block: &[usize]| {
                    if is_last {
                        block[block.len() - 1]
                    } else {
                        block[0]
                    }
                };
                let is_sum = |block: &&&[usize]| {
                    let size = sizes[end(block)];
                    is_near(
                        size,
                        block.iter().map(|&row| sizes[row]).sum::<f64>() - size,
                        ROUGH,
                    )
                };
                let summed: Vec<&&[usize]> = blocks.iter().filter(is_sum).collect();
                // One town may match the rest of its district, and so may a few rows by chance.
                let covered: usize = summed.iter().map(|block| block.len() - 1).sum();
                if summed.len() > 1 && covered >= 8 && 3 * summed.len() >= 2 * blocks.len() {
                    ends.extend(summed.iter().map(|block| end(block) as u32));
                }
            }
        }
        ends
    }
}
