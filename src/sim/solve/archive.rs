//! Turns the memory of a solver into words, and back.
//!
//! Each part of the solver has one function that lists its fields, which serves both directions.

/// A row of words that is being written or read.
pub(crate) enum Archive<'a> {
    Writing(&'a mut Vec<u64>),
    /// A read past the end gives 0.
    Reading(std::slice::Iter<'a, u64>),
}

impl Archive<'_> {
    pub fn is_reading(&self) -> bool {
        matches!(self, Self::Reading(_))
    }

    fn word(&mut self, word: u64) -> u64 {
        match self {
            Self::Writing(words) => {
                words.push(word);
                word
            }
            Self::Reading(words) => words.next().copied().unwrap_or(0),
        }
    }

    pub fn numbers<'a>(&mut self, numbers: impl IntoIterator<Item = &'a mut f64>) {
        for number in numbers {
            // The bits of a NaN differ between the engines.
            let plain = if number.is_nan() { f64::NAN } else { *number };
            *number = f64::from_bits(self.word(plain.to_bits()));
        }
    }

    pub fn counts<'a>(&mut self, counts: impl IntoIterator<Item = &'a mut usize>) {
        for count in counts {
            *count = self.word(*count as u64).min(u32::MAX.into()) as usize;
        }
    }

    pub fn flags<const N: usize>(&mut self, flags: [&mut bool; N]) {
        for flag in flags {
            *flag = self.word((*flag).into()) != 0;
        }
    }

    /// Exchanges some numbers together with their count.
    pub fn list(&mut self, numbers: &mut Vec<f64>) {
        let mut length = numbers.len();
        self.counts([&mut length]);
        if let Self::Reading(words) = self {
            numbers.resize(length.min(words.len()), 0.0);
        }
        self.numbers(numbers);
    }
}
