//! What the fuzz targets call. Parsers are fed behind the MAC, as if the input had been signed.

mod parsers;
mod wallet;

pub use parsers::{
    attributes, data_block, directory, header, journal, master, remnant, roster, state,
};
pub use wallet::wallet;

/// Sound inputs to start from, each with the name of its target.
pub fn seeds() -> Vec<(&'static str, Vec<u8>)> {
    [parsers::seeds(), wallet::seeds()].concat()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn run(target: &str, input: &[u8]) {
        let target = match target {
            "attributes" => attributes,
            "data_block" => data_block,
            "directory" => directory,
            "header" => header,
            "journal" => journal,
            "master" => master,
            "remnant" => remnant,
            "roster" => roster,
            "state" => state,
            _ => wallet,
        };
        target(input);
    }

    proptest! {
        #![proptest_config(Config { cases: 30, rng_seed: RngSeed::Fixed(1852), failure_persistence: None, ..Config::default() })]

        #[test]
        fn changed_seeds_pass_the_targets_checks(changes in proptest::collection::vec((0..300usize, any::<u8>()), 0..4)) {
            for (target, mut input) in seeds() {
                for (at, byte) in &changes {
                    let length = input.len();
                    input[at % length] = *byte;
                }
                run(target, &input);
            }
        }
    }
}
