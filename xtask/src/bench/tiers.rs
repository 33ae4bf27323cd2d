//! The processor, and the tiers of kernels that akt can be held to on it.

use std::fs;

use anyhow::{Result, ensure};
use keystore_core::tiers;

pub struct Tier {
    name: &'static str,
    /// The words that run akt with these kernels.
    pub akt: String,
}

impl Tier {
    /// The processor's own, then the lesser ones among `chosen`, or all of them.
    pub fn all(chosen: &[String]) -> Result<Vec<Self>> {
        let names: Vec<_> = tiers::available().collect();
        let is_known = |name: &String| names.contains(&name.as_str());
        ensure!(
            chosen.iter().all(is_known),
            "the tiers of this processor are: {}",
            names.join(", ")
        );
        let own = Self {
            name: names.first().unwrap_or(&"none"),
            akt: "akt".into(),
        };
        let lesser = (names.into_iter().skip(1))
            .filter(|name| chosen.is_empty() || chosen.iter().any(|it| it == name))
            .map(|name| Self {
                name,
                akt: format!("AKT_KERNELS={name} akt"),
            });
        Ok([own].into_iter().chain(lesser).collect())
    }

    pub fn has_sha(&self) -> bool {
        self.name.contains("sha")
    }

    /// Whether it hashes with more than AVX2.
    pub fn is_wide(&self) -> bool {
        self.has_sha() || self.name.contains("avx512")
    }

    pub fn print_processor(&self) {
        let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let field = |key| {
            let mut fields = info.lines().filter_map(|line| line.split_once(':'));
            (fields.find(|(name, _)| name.trim() == key)).map_or("unknown", |(_, it)| it.trim())
        };
        println!(
            "{} (family {}, model {}), {} cores. akt's own tier of kernels: {}.\n",
            field("model name"),
            field("cpu family"),
            field("model"),
            std::thread::available_parallelism().map_or(1, usize::from),
            self.name,
        );
    }
}
