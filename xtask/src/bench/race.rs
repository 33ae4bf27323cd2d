//! Times whole commands against each other, taking turns, and prints the rows of the table.

use std::time::Instant;

use anyhow::Result;

type Step<'a> = Box<dyn FnMut() -> Result<()> + 'a>;

/// One contestant.
pub struct Side<'a> {
    label: String,
    prepare: Step<'a>,
    run: Step<'a>,
    seconds: Vec<f64>,
    /// For the Ada tool, which takes too long for more than one round.
    once: bool,
}

impl<'a> Side<'a> {
    pub fn new(label: &str, run: impl FnMut() -> Result<()> + 'a) -> Self {
        Self {
            label: label.into(),
            prepare: Box::new(|| Ok(())),
            run: Box::new(run),
            seconds: Vec::new(),
            once: false,
        }
    }

    /// What runs, untimed, before each round.
    pub fn after(self, prepare: impl FnMut() -> Result<()> + 'a) -> Self {
        Self {
            prepare: Box::new(prepare),
            ..self
        }
    }

    pub fn once(self) -> Self {
        Self { once: true, ..self }
    }
}

/// The times of one side, sorted.
pub struct Times {
    label: String,
    seconds: Vec<f64>,
}

impl Times {
    fn median(&self) -> f64 {
        let count = self.seconds.len();
        f64::midpoint(self.seconds[(count - 1) / 2], self.seconds[count / 2])
    }

    fn cell(&self) -> String {
        let (scale, unit) = if self.median() < 0.5 {
            (1000.0, "ms")
        } else {
            (1.0, "s")
        };
        let digits = if scale == 1.0 {
            2
        } else {
            usize::from(self.median() < 0.1)
        };
        let [median, low, high] = [
            self.median(),
            self.seconds[0],
            self.seconds[self.seconds.len() - 1],
        ]
        .map(|it| it * scale);
        let spread = if self.seconds.len() > 1 {
            format!("{low:.digits$}–{high:.digits$}")
        } else {
            "one run".into()
        };
        format!("{} {median:.digits$} {unit} ({spread})", self.label)
    }
}

/// Runs one round to warm up, then `rounds` more.
pub fn race<'a>(rounds: usize, sides: impl IntoIterator<Item = Side<'a>>) -> Result<Vec<Times>> {
    let mut sides: Vec<Side<'_>> = sides.into_iter().collect();
    for round in 0..=rounds {
        for side in sides
            .iter_mut()
            .filter(|side| !side.once || round == rounds)
        {
            (side.prepare)()?;
            let start = Instant::now();
            (side.run)()?;
            side.seconds
                .extend((round > 0).then(|| start.elapsed().as_secs_f64()));
        }
    }
    let times = sides.into_iter().map(
        |Side {
             label, mut seconds, ..
         }| {
            seconds.sort_by(f64::total_cmp);
            Times { label, seconds }
        },
    );
    Ok(times.collect())
}

#[derive(Clone, Copy)]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
    None,
}

pub fn print_head() {
    println!("| Work | Median (range) | Against | Ratio | Target |\n|---|---|---|---|---|");
}

pub fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "**missed**" }
}

/// Prints a row with the ratio of the first time to the second, if there is a second.
pub fn print_row(work: &str, first: &Times, second: Option<&Times>, target: Target) {
    let Some(second) = second else { return };
    let ratio = first.median() / second.median();
    let target = match target {
        Target::AtMost(bound) => format!("≤ {bound}: {}", verdict(ratio <= bound)),
        Target::AtLeast(bound) => format!("≥ {bound}: {}", verdict(ratio >= bound)),
        Target::None => String::new(),
    };
    println!(
        "| {work} | {} | {} | {ratio:.2} | {target} |",
        first.cell(),
        second.cell()
    );
}
