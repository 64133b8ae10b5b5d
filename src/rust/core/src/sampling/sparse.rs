/// Sums for the few of many groups that a cluster has.
pub(crate) struct Sparse<T> {
    values: Vec<Option<T>>,
    pub used: Vec<usize>,
}

impl<T: Default + Clone> Sparse<T> {
    pub fn new(groups: usize) -> Self {
        Self {
            values: vec![None; groups],
            used: Vec::new(),
        }
    }

    #[inline]
    pub fn at(&mut self, group: usize) -> &mut T {
        self.values[group].get_or_insert_with(|| {
            self.used.push(group);
            T::default()
        })
    }

    /// Hands over the sums, and starts afresh.
    pub fn drain(&mut self) -> impl Iterator<Item = (usize, T)> + '_ {
        let values = &mut self.values;
        (self.used.drain(..)).filter_map(|group| Some((group, values[group].take()?)))
    }
}
