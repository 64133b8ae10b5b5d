//! A record as text, such as `stratum=1;psus=20;draw=07a3c59e1b`.
//!
//! Text survives every file, and a merge cannot part the figures that belong together. A field that
//! does not apply is left out. A list has spaces between its items, and colons between an item's
//! figures. The last field is a fingerprint, which also shows that the text is whole.

use super::fingerprint::is_fingerprint;

#[derive(Debug, Default, Clone, PartialEq)]
pub struct Fields(Vec<(String, String)>);

/// With the 15 digits that every file keeps.
fn format_number(number: f64) -> String {
    let rounded: f64 = format!("{number:.14e}").parse().unwrap_or(number);
    match rounded == 0.0 || (1e-5..1e15).contains(&rounded.abs()) {
        true => rounded.to_string(),
        false => format!("{rounded:e}"),
    }
}

impl Fields {
    pub fn parse(text: &str) -> Self {
        let fields = text.split(';').filter_map(|field| field.split_once('='));
        Self(
            fields
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
        )
    }

    /// Is the record absent, or does it end in the fingerprint `last`?
    pub fn is_whole(text: &str, last: &str) -> bool {
        let end = text
            .rsplit(';')
            .next()
            .and_then(|field| field.split_once('='));
        text.is_empty() || end.is_some_and(|(name, value)| name == last && is_fingerprint(value))
    }

    /// With the field `last` at the end.
    pub fn format(&self, last: &str) -> String {
        let mut fields: Vec<_> = self.0.iter().collect();
        fields.sort_by_key(|field| field.0 == last);
        let fields = fields.iter().map(|(name, value)| format!("{name}={value}"));
        fields.collect::<Vec<_>>().join(";")
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        let field = self.0.iter().find(|field| field.0 == name);
        field.map(|field| field.1.as_str())
    }

    /// NaN where the field is left out.
    pub fn number(&self, name: &str) -> f64 {
        self.text(name)
            .and_then(|text| text.parse().ok())
            .unwrap_or(f64::NAN)
    }

    pub fn figures<const N: usize>(&self, name: &str) -> impl Iterator<Item = [f64; N]> + '_ {
        self.text(name)
            .unwrap_or_default()
            .split_whitespace()
            .map(|item| {
                let mut figures = item.split(':').map(|figure| figure.parse().ok());
                [(); N].map(|()| figures.next().flatten().unwrap_or(f64::NAN))
            })
    }

    /// Empty text removes the field.
    pub fn set_text(&mut self, name: &str, value: &str) {
        match self.0.iter_mut().find(|field| field.0 == name) {
            Some(field) => field.1 = value.into(),
            None => self.0.push((name.into(), value.into())),
        }
        self.0.retain(|field| !field.1.is_empty());
    }

    /// NaN removes the field.
    pub fn set(&mut self, name: &str, number: f64) {
        self.set_figures(name, (!number.is_nan()).then_some([number]).into_iter());
    }

    pub fn set_figures<const N: usize>(
        &mut self,
        name: &str,
        items: impl Iterator<Item = [f64; N]>,
    ) {
        let items = items.map(|figures| figures.map(format_number).join(":"));
        self.set_text(name, &items.collect::<Vec<_>>().join(" "));
    }
}

/// Any texts as the items of a list, each written as in a web address.
pub fn encode<'a>(items: impl Iterator<Item = &'a str>) -> String {
    let spell = |byte: u8| match byte.is_ascii_alphanumeric() || b"-._".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    let items = items.map(|item| item.bytes().map(spell).collect::<String>());
    items.collect::<Vec<_>>().join(" ")
}

/// One item of such a list.
pub fn decode(item: &str) -> String {
    let mut runs = item.split('%');
    let mut bytes = runs.next().unwrap_or_default().as_bytes().to_vec();
    for run in runs {
        let (code, rest) = run.split_at_checked(2).unwrap_or(("", run));
        bytes.extend(u8::from_str_radix(code, 16).ok());
        bytes.extend(rest.bytes());
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_comes_back_from_its_text_unless_that_was_cut() {
        let mut record = Fields::default();
        record.set_text("draw", "07a3c59e1b");
        record.set("size", 1e300 / 3.0);
        record.set_text("id", &encode(["ward; n\u{b0}=1%"].into_iter()));
        let text = record.format("draw");
        let read = Fields::parse(&text);
        assert_eq!(decode(read.text("id").unwrap()), "ward; n\u{b0}=1%");
        assert_eq!(read.number("size"), 3.33333333333333e299);
        assert!(Fields::is_whole(&text, "draw"));
        assert!(!Fields::is_whole(&text[..text.len() - 1], "draw"));
    }
}
