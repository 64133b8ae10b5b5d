//! Id columns, and what can be wrong with them.
//!
//! A fault is at the column's position and then at rows. Its kinds are `missing_ids`, `blank_ids`
//! and `infinite_ids`, and from the nesting, `varies`.

use crate::rows::column::blocks;
use crate::rows::index::{group, widen, with_keys, KeyColumn, Keys};
use crate::{Error, Result, Runtime};
use foldhash::quality::FixedState;
use foldhash::{HashMap, HashMapExt, HashSet};
use std::borrow::Cow;
use std::hash::BuildHasher;
use unicode_normalization::UnicodeNormalization;

/// `Strata`, `Psu` and `Ssu` are the parts of a unit's key. `Domain` splits the cells of a
/// unit further, and may be missing. The others must be constant in a unit.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub enum Role {
    Strata,
    Psu,
    Ssu,
    Domain,
    By,
    PsuValue,
    SsuValue,
}

/// Gives the text of a key, or `None` where it is missing.
pub type Labels<'a> = Box<dyn Fn(u64) -> Option<Cow<'a, str>> + 'a>;

/// What a column's raw keys stand for.
pub enum Kind<'a> {
    /// The smallest integer of the keys' width is missing.
    Integer,
    Double,
    Text(Labels<'a>),
}

pub struct IdColumn<'a> {
    pub role: Role,
    kind: Kind<'a>,
    given: KeyColumn<'a>,
    /// A copy with one key for each id, where the given keys have several.
    respelled: Option<Keys>,
}

/// Something about a column that deserves a warning.
#[derive(Debug, PartialEq)]
pub struct Caution {
    /// `lookalike_ids`, whose rows come in pairs, or `inexact_ids`.
    pub kind: &'static str,
    pub column: usize,
    pub rows: Vec<u32>,
}

/// What a column's distinct keys show.
#[derive(Default)]
struct Findings {
    missing: HashSet<u64>,
    blank: HashSet<u64>,
    infinite: HashSet<u64>,
    inexact: bool,
    lookalikes: Vec<u32>,
    /// Second keys for one id, such as -0 or a text in another encoding, and the first ones.
    spellings: HashMap<u64, u64>,
}

/// The findings for each column.
pub struct Inspection(Vec<Findings>);

impl<'a> IdColumn<'a> {
    pub fn new(keys: KeyColumn<'a>, kind: Kind<'a>, role: Role) -> Self {
        Self {
            role,
            kind,
            given: keys,
            respelled: None,
        }
    }

    pub fn keys(&self) -> KeyColumn<'_> {
        self.respelled.as_ref().map_or(self.given, Keys::column)
    }

    /// Every key occurs in `rows`.
    fn inspect(&self, rows: &[u32], runtime: Runtime) -> Result<Findings> {
        let keys = self.keys();
        let mut findings = Findings::default();
        match &self.kind {
            Kind::Integer => {
                let missing = if matches!(keys, KeyColumn::Narrow(_)) {
                    1 << 31
                } else {
                    1 << 63
                };
                findings
                    .missing
                    .extend(keys_where(keys, rows, |key| key == missing, runtime)?);
            }
            Kind::Double => {
                const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
                let is_plain =
                    |key: u64| f64::from_bits(key).abs() <= EXACT && key != (-0.0f64).to_bits();
                for key in keys_where(keys, rows, |key| !is_plain(key), runtime)? {
                    findings.note_double(key);
                }
            }
            Kind::Text(labels) => {
                let taken = keys.take(rows, runtime)?;
                let distinct = group(&[taken.column()], runtime)?;
                let rows = (0..distinct.parent_count()).map(|label| rows[distinct.first(label)]);
                let doubtful = doubtful_texts(keys, &rows.collect::<Vec<_>>(), labels, runtime)?;
                findings.note_texts(keys, &doubtful, labels);
            }
        }
        Ok(findings)
    }

    fn respell(&mut self, spellings: &HashMap<u64, u64>) {
        let first = |key: u64| *spellings.get(&key).unwrap_or(&key);
        self.respelled = Some(match self.keys() {
            KeyColumn::Narrow(keys) => {
                Keys::Narrow(keys.iter().map(|&key| first(key.into()) as u32).collect())
            }
            KeyColumn::Wide(keys) => Keys::Wide(keys.iter().map(|&key| first(key)).collect()),
        });
    }
}

fn keys_where(
    keys: KeyColumn,
    rows: &[u32],
    test: impl Fn(u64) -> bool + Sync,
    runtime: Runtime,
) -> Result<Vec<u64>> {
    let keys_by_block = runtime.map(blocks(0..rows.len(), 1 << 18), |block, _| -> Vec<u64> {
        with_keys!(keys, keys => rows[block].iter().map(|&row| widen(keys[row as usize])).filter(|&key| test(key)).collect())
    })?;
    Ok(keys_by_block.concat())
}

impl Findings {
    fn note_double(&mut self, key: u64) {
        let value = f64::from_bits(key);
        if value.is_nan() {
            self.missing.insert(key);
        } else if value.is_infinite() {
            self.infinite.insert(key);
        } else if value == 0.0 {
            self.spellings.insert(key, 0);
        } else {
            self.inexact = true;
        }
    }

    /// `rows` has at most one row for each key.
    fn note_texts(&mut self, keys: KeyColumn, rows: &[u32], labels: &Labels) {
        let mut first_of_form = HashMap::new();
        // Only texts that share their form with an earlier one.
        let mut key_of_text = HashMap::new();
        for &row in rows {
            let key = keys.at(row as usize);
            let Some(text) = labels(key) else {
                self.missing.insert(key);
                continue;
            };
            let form = bare_form(&text);
            if form.is_empty() {
                self.blank.insert(key);
                continue;
            }
            let first_row = *first_of_form.entry(form).or_insert(row);
            if first_row != row {
                let first_key = keys.at(first_row as usize);
                key_of_text.insert(labels(first_key), first_key);
                match *key_of_text.entry(Some(text)).or_insert(key) {
                    first if first == key => self.lookalikes.extend([first_row, row]),
                    first => self.spellings.extend([(key, first)]),
                }
            }
        }
    }
}

/// Of `rows` with distinct keys, those whose text is missing, blank or perhaps like another's.
/// Comparing hashes spares keeping millions of texts.
fn doubtful_texts(
    keys: KeyColumn,
    rows: &[u32],
    labels: &Labels,
    runtime: Runtime,
) -> Result<Vec<u32>> {
    let (hasher, mut form) = (FixedState::default(), String::new());
    let mut hashes = Vec::with_capacity(rows.len());
    for block in rows.chunks(1 << 16) {
        runtime.check(hashes.len() as f64 / rows.len() as f64)?;
        hashes.extend(block.iter().map(|&row| {
            write_bare_form(
                &labels(keys.at(row as usize)).unwrap_or_default(),
                &mut form,
            );
            hasher.hash_one(form.as_str())
        }));
    }
    let (alike, blank) = (
        group(&[KeyColumn::Wide(&hashes)], runtime)?,
        hasher.hash_one(""),
    );
    let is_doubtful =
        |&form: &usize| alike.span(form).len() > 1 || hashes[alike.first(form)] == blank;
    let doubtful = (0..alike.parent_count())
        .filter(is_doubtful)
        .flat_map(|form| alike.of(form));
    Ok(doubtful.map(|text| rows[text]).collect())
}

/// Characters that take no room on the page.
fn is_invisible(letter: char) -> bool {
    letter.is_control() && !letter.is_whitespace()
        || matches!(letter, '\u{ad}' | '\u{34f}' | '\u{61c}' | '\u{180e}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}')
}

/// A text in lower case, without invisible characters, with one plain space between words, and with
/// each accent composed with its letter.
pub fn bare_form(text: &str) -> String {
    let mut form = String::new();
    write_bare_form(text, &mut form);
    form
}

fn write_bare_form(text: &str, form: &mut String) {
    form.clear();
    if text.bytes().all(|byte| byte.is_ascii_graphic()) {
        form.push_str(text);
        return form.make_ascii_lowercase();
    }
    let mut after_space = false;
    for letter in text.chars().filter(|&letter| !is_invisible(letter)).nfc() {
        if letter.is_whitespace() {
            after_space = !form.is_empty();
            continue;
        }
        if std::mem::take(&mut after_space) {
            form.push(' ');
        }
        form.extend(letter.to_lowercase());
    }
}

/// Runs `index` on the columns' keys, and inspects the `first_rows` of the cells that it finds.
/// In the rare case that an id has two spellings, they are made one and `index` runs again.
pub fn index_ids<T>(
    ids: &mut [IdColumn],
    index: impl Fn(&[KeyColumn]) -> Result<T>,
    first_rows: impl Fn(&T) -> &[u32],
    runtime: Runtime,
) -> Result<(T, Inspection)> {
    loop {
        // Files are mostly sorted in the order of the roles.
        let mut sorted: Vec<_> = ids.iter().collect();
        sorted.sort_by_key(|id| id.role);
        let indexed = index(&sorted.iter().map(|id| id.keys()).collect::<Vec<_>>())?;
        let findings = ids
            .iter()
            .map(|id| id.inspect(first_rows(&indexed), runtime));
        let findings: Vec<_> = findings.collect::<Result<_>>()?;
        if findings.iter().all(|finding| finding.spellings.is_empty()) {
            return Ok((indexed, Inspection(findings)));
        }
        for (id, finding) in ids
            .iter_mut()
            .zip(&findings)
            .filter(|(_, finding)| !finding.spellings.is_empty())
        {
            id.respell(&finding.spellings);
        }
    }
}

impl Inspection {
    /// Fails at the first column with ids that name no unit.
    pub fn check(self, ids: &[IdColumn]) -> Result<Vec<Caution>> {
        let mut cautions = Vec::new();
        for (column, (id, finding)) in ids.iter().zip(self.0).enumerate() {
            let faults = [
                ("missing_ids", &finding.missing),
                ("blank_ids", &finding.blank),
                ("infinite_ids", &finding.infinite),
            ];
            if let Some((kind, wrong)) = faults
                .into_iter()
                .find(|(_, wrong)| !wrong.is_empty() && id.role != Role::Domain)
            {
                let rows = (0..id.keys().rows()).filter(|&row| wrong.contains(&id.keys().at(row)));
                return Err(fault(kind, column, rows));
            }
            if finding.inexact && id.role <= Role::By {
                cautions.push(Caution {
                    kind: "inexact_ids",
                    column,
                    rows: Vec::new(),
                });
            }
            if !finding.lookalikes.is_empty() {
                cautions.push(Caution {
                    kind: "lookalike_ids",
                    column,
                    rows: finding.lookalikes,
                });
            }
        }
        Ok(cautions)
    }
}

pub(super) fn fault(kind: &'static str, column: usize, rows: impl Iterator<Item = usize>) -> Error {
    Error::Fault(
        kind,
        [column]
            .into_iter()
            .chain(rows)
            .map(|at| at as u32)
            .collect(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::index::Cells;

    fn check(labels: &'static [&'static str]) -> Result<(usize, Vec<Caution>)> {
        let keys: Vec<u32> = (0..labels.len() as u32).collect();
        let kind = Kind::Text(Box::new(|key| Some(labels[key as usize].into())));
        let mut ids = [IdColumn::new(KeyColumn::Narrow(&keys), kind, Role::Psu)];
        let runtime = Runtime::with_threads(1);
        let index = |keys: &[KeyColumn]| Cells::of(&group(keys, runtime)?, runtime);
        let (cells, inspection) = index_ids(&mut ids, index, |cells| &cells.first_row, runtime)?;
        Ok((cells.rows.len(), inspection.check(&ids)?))
    }

    #[test]
    fn equal_texts_merge_and_lookalikes_do_not() {
        let (cells, cautions) = check(&[
            "Åre by",
            "a",
            "åre\u{a0} by ",
            "a",
            "\u{feff}a",
            "\u{feff}a",
            "åreby",
        ])
        .unwrap();
        assert_eq!((cells, &cautions[0].rows[..]), (5, &[0, 2, 1, 4][..]));
    }

    #[test]
    fn blanks_are_a_fault_at_their_rows() {
        assert_eq!(
            check(&["a", " \u{200b}", "b", ""]),
            Err(Error::Fault("blank_ids", vec![0, 1, 3]))
        );
    }
}
