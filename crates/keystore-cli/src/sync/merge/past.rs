//! What two copies descend from.

use anyhow::Result;

use super::agreed;

/// Two bases, and one of the latest states that both descend from, by their places in a [`Past`].
#[derive(Clone, Copy)]
pub(crate) struct Fork {
    pub bases: [usize; 2],
    pub forebear: usize,
}

#[derive(Clone)]
pub(crate) struct Past<T> {
    /// The latest states that both copies descend from.
    pub bases: Vec<T>,
    /// The same for each two of those. Either all or none.
    pub forebears: Vec<T>,
    pub forks: Vec<Fork>,
}

impl<T> Past<T> {
    pub(crate) fn of(bases: Vec<T>) -> Self {
        Self {
            bases,
            forebears: Vec::new(),
            forks: Vec::new(),
        }
    }

    pub(crate) fn map<U>(&self, change: impl Fn(&T) -> Result<U>) -> Result<Past<U>> {
        Ok(Past {
            bases: self.bases.iter().map(&change).collect::<Result<_>>()?,
            forebears: self.forebears.iter().map(&change).collect::<Result<_>>()?,
            forks: self.forks.clone(),
        })
    }

    /// The forks between the bases at these places alone, for a past that has only those.
    pub(crate) fn forks_among(&self, places: &[usize]) -> Vec<Fork> {
        let place = |old| places.iter().position(|it| *it == old);
        let moved = |fork: &Fork| {
            let bases = [place(fork.bases[0])?, place(fork.bases[1])?];
            Some(Fork { bases, ..*fork })
        };
        self.forks.iter().filter_map(moved).collect()
    }
}

impl<T: PartialEq> Past<T> {
    /// What merging the bases gives, if that is plain: the one state that no base has replaced.
    pub(super) fn newest(&self) -> Option<&T> {
        let places = 0..self.bases.len();
        let is_as_at_fork = |one: usize, other: usize| {
            (self.forks.iter())
                .filter(|it| it.bases == [one, other] || it.bases == [other, one])
                .any(|it| self.forebears.get(it.forebear) == Some(&self.bases[one]))
        };
        let is_replaced =
            |old| (places.clone()).any(|new| is_as_at_fork(old, new) && !is_as_at_fork(new, old));
        let latest = places.clone().filter(|it| !is_replaced(*it));
        agreed(latest.map(|it| &self.bases[it]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Three bases, and the forebears of the first two, the outer two and the last two.
    fn newest(bases: [u8; 3], forebears: [u8; 3]) -> Option<u8> {
        let pairs = [[0, 1], [0, 2], [1, 2]].into_iter().enumerate();
        let past = Past {
            bases: bases.into(),
            forebears: forebears.into(),
            forks: Vec::from_iter(pairs.map(|(forebear, bases)| Fork { bases, forebear })),
        };
        past.newest().copied()
    }

    #[test]
    fn a_state_gives_way_only_to_a_base_that_had_it() {
        assert_eq!(newest([2, 2, 1], [2, 1, 1]), Some(2));
        assert_eq!(newest([3, 2, 1], [2, 1, 1]), Some(3));
        // The second has put back what the third still has replaced.
        assert_eq!(newest([1, 1, 2], [1, 1, 2]), Some(1));
        assert_eq!(newest([2, 3, 1], [1, 1, 1]), None);
        assert_eq!(newest([1, 2, 3], [1, 3, 2]), None);
    }
}
