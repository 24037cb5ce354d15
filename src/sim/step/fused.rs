//! A whole step as one run of arithmetic, with the rules repeated for each stage.
//!
//! An ensemble runs this over columns. A small simulation makes it the body of a native loop, which
//! keeps the states in registers.

use super::clock::ClockSlots;
use super::grid::Grid;
use super::method::{Method, advance};
use crate::compile::check::VariableId;
use crate::compile::lower::Lowering;
use crate::ir::{Binary, Class, Program, Scalar, Slot, Unary};
use crate::model::{Extraction, Model, Rule};
use crate::notation::RuleKind;

/// All that one step is made of.
pub(crate) struct StepRules<'a> {
    pub method: Method,
    pub rules: &'a [Rule],
    /// The formulas that lead from the states and the time to the rules.
    pub extraction: &'a Extraction,
    pub time: VariableId,
    pub slots: ClockSlots,
}

/// The outcome of a step.
pub(crate) struct Stepped {
    /// The scalars of the new states.
    pub states: Vec<Scalar>,
    /// A boolean that holds if a rule has failed.
    has_failed: Scalar,
}

impl StepRules<'_> {
    /// Says whether the step can be written as one run of arithmetic.
    ///
    /// A function that is not inlined rules that out, because it finds variables in their slots,
    /// which cannot hold the values of several stages. So does a loop over a list, which takes
    /// steps from the budget.
    pub fn is_fusable(&self, model: &Model) -> bool {
        let Extraction {
            effects, formulas, ..
        } = self.extraction;
        !(effects.volatile || effects.calls || effects.loops)
            && formulas
                .iter()
                .all(|formula| !model.is_interpreted(formula.id))
            && self
                .rules
                .iter()
                .all(|rule| rule.ty.is_numeric() && model.type_of(rule.formula) == rule.ty)
    }

    /// Adds the step that has `count` steps before it, from the scalars of the `old` states.
    pub fn lower(&self, lowering: &mut Lowering, old: &[Scalar], count: Scalar) -> Stepped {
        let dt = lowering.builder.load(self.slots.dt);
        let [base, start, stride, scale] = self
            .slots
            .grid
            .parts()
            .map(|slot| lowering.builder.load(slot));
        let kinds: Vec<RuleKind> = self
            .rules
            .iter()
            .flat_map(|rule| vec![rule.kind; rule.ty.width()])
            .collect();
        let rated = || (0..old.len()).filter(|&at| kinds[at] == RuleKind::Rate);

        // The states at the stage at hand, and the weighted sums of their rates so far. For a state
        // with a `next` rule, the sum is its next value, which the first stage gives.
        let mut probes = old.to_vec();
        let mut sums = Vec::new();
        let mut has_failed = Scalar::Known(0.0);
        let stages = self.method.stages();
        for (index, &stage) in stages.iter().enumerate() {
            let time = lowering
                .builder
                .algebra([count, base, start, stride, scale], |[count, grid @ ..]| {
                    stage.time(Grid::from_parts(grid), count)
                });
            self.evaluate(lowering, time, &probes);
            let mut values = Vec::new();
            for rule in self.rules {
                let (scalars, status) = lowering.peek(rule.formula);
                values.extend(scalars);
                if index == 0 || rule.kind == RuleKind::Rate {
                    has_failed = lowering.builder.binary(Binary::Or, has_failed, status);
                }
            }
            if index == 0 {
                sums.clone_from(&values);
            }
            let builder = &mut lowering.builder;
            for at in rated() {
                if index > 0 {
                    sums[at] = builder.algebra([sums[at], values[at]], |[sum, rate]| {
                        stage.accumulate(sum, rate)
                    });
                }
                if let Some(next) = stages.get(index + 1) {
                    probes[at] = builder.algebra([old[at], values[at], dt], |[x, rate, dt]| {
                        next.probe(x, rate, dt)
                    });
                } else {
                    sums[at] = builder.algebra([old[at], sums[at], dt], |[x, sum, dt]| {
                        advance(x, sum, self.method.scale(dt))
                    });
                }
            }
        }
        Stepped {
            states: sums,
            has_failed,
        }
    }

    /// Adds all formulas, for the given time and scalars of the states.
    pub fn evaluate(&self, lowering: &mut Lowering, time: Scalar, mut states: &[Scalar]) {
        lowering.bind(self.time, &[time]);
        for rule in self.rules {
            let (own, rest) = states.split_at(rule.ty.width());
            lowering.bind(rule.state, own);
            states = rest;
        }
        self.extraction.add_all(lowering, false);
    }

    /// Returns the loop that takes steps until the count is at its end, or until a step would fail.
    /// `states` has the slot of each scalar of the states.
    pub fn as_loop(&self, mut lowering: Lowering, states: &[Slot]) -> Program {
        let first = lowering
            .builder
            .results(vec![Class::Scalar; states.len() + 1]);
        let old: Vec<Scalar> = (0..states.len())
            .map(|offset| Scalar::Reg(first.plus(offset)))
            .collect();
        let count = Scalar::Reg(first.plus(states.len()));
        let Stepped {
            states: mut results,
            has_failed,
        } = self.lower(&mut lowering, &old, count);

        // The sum is not finite if any state is not. If only the sum overflows, the step is taken
        // stage by stage, which finds nothing wrong with it.
        let builder = &mut lowering.builder;
        let sum = results
            .iter()
            .copied()
            .reduce(|sum, state| builder.add(sum, state));
        let size = builder.unary(Unary::Abs, sum.unwrap_or(Scalar::Known(0.0)));
        let is_finite = builder.binary(Binary::Less, size, Scalar::Known(f64::INFINITY));
        let is_sound = builder.unary(Unary::Not, has_failed);
        let is_accepted = builder.binary(Binary::And, is_finite, is_sound);

        let count = builder.add(count, Scalar::Known(1.0));
        let end = builder.load(self.slots.end);
        let goes_on = builder.binary(Binary::Less, count, end);
        results.extend([count, is_accepted, goes_on]);
        lowering.finish_loop(&results, [states, &[self.slots.count]].concat())
    }
}
