//! What becomes of one name, given what each copy has under it.

/// What a copy has under a name. `V` tells values apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum State<V> {
    Absent,
    Value(V),
    /// A damaged entry or a child wallet: it equals nothing, not even itself.
    Unreadable,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Decision {
    Keep,
    Take,
    Delete,
    /// Ours stays, and theirs is stored beside it.
    KeepBoth,
    /// Changed here and deleted there.
    KeepChanged,
    /// Deleted here and changed there.
    TakeChanged,
    /// Theirs cannot be read, so the merge is not complete.
    Unmerged,
}

/// Without an ancestor, `base` is `Absent`.
pub(super) fn decide<V: PartialEq>(
    ours: &State<V>,
    theirs: &State<V>,
    base: &State<V>,
) -> Decision {
    use State::{Absent, Unreadable, Value};
    let same = |a: &State<V>, b: &State<V>| matches!((a, b), (Value(a), Value(b)) if a == b);
    match (ours, theirs) {
        (_, Unreadable) => Decision::Unmerged,
        (Absent, Absent) => Decision::Keep,
        (_, Absent) if same(ours, base) => Decision::Delete,
        (_, Absent) if *base == Absent => Decision::Keep,
        (_, Absent) => Decision::KeepChanged,
        (Absent, _) if same(theirs, base) => Decision::Keep,
        (Absent, _) if *base == Absent => Decision::Take,
        (Absent, _) => Decision::TakeChanged,
        (Unreadable, _) => Decision::KeepBoth,
        _ if same(ours, theirs) || same(theirs, base) => Decision::Keep,
        _ if same(ours, base) => Decision::Take,
        _ => Decision::KeepBoth,
    }
}

#[cfg(test)]
mod tests {
    use super::Decision::*;
    use super::State::*;
    use super::*;

    #[test]
    fn only_the_ancestors_value_is_ever_dropped() {
        let states = [Absent, Value(1), Value(2), Value(3), Unreadable];
        for ours in states {
            for theirs in states {
                for base in states {
                    let decision = decide(&ours, &theirs, &base);
                    let kept = match decision {
                        Keep | KeepChanged | Unmerged => vec![ours],
                        Take | TakeChanged => vec![theirs],
                        KeepBoth => vec![ours, theirs],
                        Delete => vec![],
                    };
                    let case = format!("{ours:?} {theirs:?} {base:?}: {decision:?}");
                    let safe = |state| {
                        state == Absent
                            || kept.contains(&state)
                            || (state == base && state != Unreadable)
                    };
                    assert!(safe(ours), "{case}");
                    assert!(safe(theirs) || decision == Unmerged, "{case}");
                    assert_eq!(decision == Unmerged, theirs == Unreadable, "{case}");
                }
            }
        }
    }
}
