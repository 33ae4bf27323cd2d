//! A set of block numbers, at one bit each.

use std::iter;
use std::ops::Range;

#[derive(Clone, Default)]
pub(super) struct BitSet {
    words: Vec<u64>,
    len: u32,
}

fn position(number: u32) -> (usize, u64) {
    (number as usize / 64, 1 << (number % 64))
}

impl BitSet {
    pub fn len(&self) -> u32 {
        self.len
    }

    pub fn contains(&self, number: u32) -> bool {
        let (word, bit) = position(number);
        self.words.get(word).is_some_and(|word| word & bit != 0)
    }

    /// Whether the number is new to the set.
    #[inline]
    pub fn insert(&mut self, number: u32) -> bool {
        let (word, bit) = position(number);
        if word >= self.words.len() {
            self.words.resize(word + 1, 0);
        }
        let new = self.words[word] & bit == 0;
        self.words[word] |= bit;
        self.len += u32::from(new);
        new
    }

    /// Whether the number was in the set.
    pub fn remove(&mut self, number: u32) -> bool {
        let found = self.contains(number);
        if found {
            let (word, bit) = position(number);
            self.words[word] &= !bit;
            self.len -= 1;
        }
        found
    }

    /// The first number from `start` on whose bit differs from those of `skipped`.
    fn next_other_than(&self, skipped: u64, start: u32) -> Option<u32> {
        let (first, bit) = position(start);
        let mut mask = !(bit - 1);
        for (index, word) in self.words.iter().enumerate().skip(first) {
            let found = (word ^ skipped) & mask;
            if found != 0 {
                return Some(index as u32 * 64 + found.trailing_zeros());
            }
            mask = u64::MAX;
        }
        None
    }

    /// The lowest number from `start` on that is not in the set.
    pub fn next_absent(&self, start: u32) -> u32 {
        let past_words = u32::try_from(self.words.len() * 64).unwrap_or(u32::MAX);
        self.next_other_than(u64::MAX, start)
            .unwrap_or(start.max(past_words))
    }

    /// One more than the highest number.
    pub fn end(&self) -> u32 {
        let last = self.words.iter().rposition(|word| *word != 0);
        last.map_or(0, |index| {
            index as u32 * 64 + (64 - self.words[index].leading_zeros())
        })
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<u32>> {
        let mut at = 0;
        iter::from_fn(move || {
            let start = self.next_other_than(0, at)?;
            at = self.next_absent(start);
            Some(start..at)
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        self.ranges().flatten()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    proptest::proptest! {
        #[test]
        fn behaves_as_a_set(steps in proptest::collection::vec((proptest::bool::weighted(0.8), 0..200u32), 0..900)) {
            let (mut bits, mut model) = (BitSet::default(), BTreeSet::new());
            for (add, n) in steps {
                if add { assert_eq!(bits.insert(n), model.insert(n)) } else { assert_eq!(bits.remove(n), model.remove(&n)) }
                assert_eq!(Some(bits.next_absent(n)), (n..).find(|n| !model.contains(n)));
            }
            assert!(bits.iter().eq(model.iter().copied()));
            assert_eq!((bits.len() as usize, bits.end()), (model.len(), model.last().map_or(0, |n| n + 1)));
        }
    }
}
