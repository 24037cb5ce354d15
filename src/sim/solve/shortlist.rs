//! Picks the conditions that may have changed since they were last settled.
//!
//! A condition that consists of [thresholds](Threshold) is left out until the time or a state has
//! passed one of them. Every other condition is always on the list.

use std::ops::Range;

use crate::compile::check::VariableId;
use crate::model::Model;
use crate::sim::trace::Tracing;
use crate::sim::trace::thresholds::{self, Threshold};

/// The thresholds of the time, or of one number of a state.
#[derive(Clone)]
struct Ladder {
    variable: VariableId,
    /// The index of the number within the variable.
    index: usize,
    /// The places of its thresholds in [`Shortlist::thresholds`].
    places: Range<usize>,
    /// The places of those that it may have passed. When all is settled, this is an empty range at
    /// the first level that it has not reached.
    passed: Range<usize>,
}

#[derive(Clone)]
pub(super) struct Shortlist {
    /// The thresholds in order, each with the index of its condition.
    thresholds: Vec<(Threshold, usize)>,
    ladders: Vec<Ladder>,
    /// The conditions that do not consist of thresholds.
    others: Vec<usize>,
    /// Set while the ladders say nothing, so that every condition is picked.
    picks_all: bool,
    count: usize,
    picked: Vec<usize>,
}

impl Shortlist {
    /// Makes a list for `count` conditions, which picks all of them.
    pub fn new(count: usize) -> Self {
        Self {
            thresholds: Vec::new(),
            ladders: Vec::new(),
            others: Vec::with_capacity(count),
            picks_all: true,
            count,
            picked: Vec::with_capacity(count),
        }
    }

    /// Picks every condition until they are next [settled](Self::mark_settled).
    pub fn pick_all(&mut self) {
        self.picks_all = true;
    }

    /// Takes the thresholds from a new trace. `locate` gives the variable and the index within it
    /// for a number of the states, or for `None`, which is the time.
    pub fn rebuild(
        &mut self,
        tracing: &Tracing,
        locate: impl Fn(Option<usize>) -> (VariableId, usize),
    ) {
        self.pick_all();
        self.thresholds.clear();
        self.others.clear();
        for condition in 0..self.count {
            let count_before = self.thresholds.len();
            if !tracing.thresholds_of(condition, |own| self.thresholds.push((own, condition))) {
                self.thresholds.truncate(count_before);
                self.others.push(condition);
            }
        }
        thresholds::sort(&mut self.thresholds);
        self.ladders.clear();
        let mut first = 0;
        for group in thresholds::by_operand(&self.thresholds) {
            let (variable, index) = locate(tracing.tape().state_at(group[0].0.operand));
            let places = first..first + group.len();
            first = places.end;
            self.ladders.push(Ladder {
                variable,
                index,
                passed: places.clone(),
                places,
            });
        }
        self.picked.clear();
        self.picked.reserve(2 * self.count + self.thresholds.len());
    }

    /// Notes that all conditions are settled, for the time and the states that the model has.
    pub fn mark_settled(&mut self, model: &Model) {
        self.picks_all = false;
        for ladder in &mut self.ladders {
            ladder.passed = ladder.position(model, &self.thresholds);
        }
    }

    /// Notes that conditions are about to be settled, although the states may move on after that.
    pub fn mark_passed(&mut self, model: &Model) {
        for ladder in &mut self.ladders {
            ladder.passed = ladder.passed_by_now(model, &self.thresholds);
        }
    }

    /// Returns the conditions `extra`, and those that may have changed in the model, in order.
    pub fn pick(&mut self, model: &Model, extra: &[usize]) -> &[usize] {
        self.picked.clear();
        if self.picks_all {
            self.picked.extend(0..self.count);
            return &self.picked;
        }
        self.picked.extend(self.others.iter().chain(extra));
        for ladder in &self.ladders {
            let passed = &self.thresholds[ladder.passed_by_now(model, &self.thresholds)];
            self.picked.extend(passed.iter().map(|&(_, own)| own));
        }
        self.picked.sort_unstable();
        self.picked.dedup();
        &self.picked
    }
}

impl Ladder {
    /// Returns an empty range at the first level that the number in the model has not reached. For
    /// NaN, which fails every comparison, it returns all places.
    fn position(&self, model: &Model, thresholds: &[(Threshold, usize)]) -> Range<usize> {
        let number = model.input_numbers(self.variable)[self.index];
        if number.is_nan() {
            return self.places.clone();
        }
        let reached =
            thresholds[self.places.clone()].partition_point(|(own, _)| own.level <= number);
        self.places.start + reached..self.places.start + reached
    }

    fn passed_by_now(&self, model: &Model, thresholds: &[(Threshold, usize)]) -> Range<usize> {
        let now = self.position(model, thresholds);
        self.passed.start.min(now.start)..self.passed.end.max(now.end)
    }
}
