//! The programs of a step, and the memory that they run on.
//!
//! The memory starts with the states, those with rates first. The values of their rules follow in
//! the same order and at the same distances, so a method works on whole rows of slots. Where a rule
//! has a status, its state has a gap. States that are [lists](super::lists) lie in cells instead.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::clock::ClockSlots;
use super::fused::StepRules;
use super::lists::{self, ListCells, ListProgram, ListState, StageSlots};
use super::method::Method;
use super::prologue::Prologue;
use super::stages::Stages;
use crate::compile::check::VariableId;
use crate::compile::lower::Lowering;
use crate::engine::memory::{Binding, Memory};
use crate::engine::tier::{Promotion, Tiered, Work};
use crate::error::Result;
use crate::ir::{Cell, Fixed, Program, Slot};
use crate::model::{Cut, Edition, Extraction, Invariants, Layout, Model, Rule};
use crate::notation::RuleKind;
use crate::options::Engine;
use crate::value::{Array, Ty};

/// A step is one native loop if its rules have at most this many operations, and its states this
/// many scalars. Beyond that, one copy of the rules that stays in the processor's caches is faster
/// than a copy for each stage.
const FUSED_SIZE: usize = 1500;
const FUSED_STATES: usize = 16;

/// The same limit on operations for an [`Extra`] program, which has a dozen copies of the rules.
const EXTRA_SIZE: usize = 400;

/// A rule with the places of its state and of its value.
#[derive(Clone, Copy)]
pub(crate) struct PlacedRule {
    pub rule: Rule,
    /// The first slot of the state.
    pub state: usize,
    /// The number of scalars in the state.
    pub width: usize,
    pub value: Binding,
}

pub(crate) struct Plan {
    edition: Edition,
    pub method: Method,
    /// The variables `time` and `dt`.
    pub time: VariableId,
    pub dt: VariableId,
    /// All rules, in the order in which their states were first defined.
    pub rules: Vec<Rule>,
    /// The rules whose states lie in slots.
    pub placed: Vec<PlacedRule>,
    pub lists: Vec<ListState>,
    pub list_programs: Vec<ListProgram>,
    pub stage_slots: StageSlots,
    /// The rules that can fail, or whose values are not in their row: they are in a cell, or among
    /// the states.
    pub fallible: Vec<PlacedRule>,
    /// How many slots the states with rates take.
    pub rated: usize,
    /// How many slots all states take.
    pub width: usize,
    pub slots: ClockSlots,
    /// The states and the other inputs of which the memory has copies.
    pub mirrored: HashMap<VariableId, Binding>,
    /// The states and the time, which the steps set in the model.
    pub published: Vec<VariableId>,
    /// For each scalar of the states, its slot here and its slot in the model.
    pub outlets: Vec<[u32; 2]>,
    /// The slot of the time in the model.
    pub time_outlet: usize,
    pub(super) prologue: Prologue,
    /// The programs that run once in each step, before its first stage. Only states with `next`
    /// rules change their results.
    pub held: Vec<Tiered>,
    /// The programs that run in each stage.
    pub rates: Vec<Tiered>,
    /// The programs that only `next` rules need, which run after those of the first stage.
    pub nexts: Vec<Tiered>,
    /// The loop that takes whole steps, if the model is small enough for one.
    pub fused: Option<Promotion<Program>>,
    /// A program that a solver has asked for, with the first of its own slots.
    pub extra: Option<(Tiered, Slot)>,
    /// Set if the states fill their row of slots, and their rules the next without failing.
    pub is_plain: bool,
    /// About how many operations the rules have.
    pub size: usize,
    /// Set if calls may have been moved into the prologue, including ones that no step would have
    /// reached.
    pub hoists_calls: bool,
    pub is_volatile: bool,
    pub memory: Memory,
}

/// Describes a program that evaluates the rules several times over, which a small model gets.
#[derive(Clone, Copy)]
pub(crate) struct Extra {
    /// Returns how many slots it needs for so many scalars of the states.
    pub slots: fn(usize) -> usize,
    /// Makes the program, given the first of those slots.
    pub program: fn(&StepRules, Lowering, Slot) -> Program,
}

/// What a plan is made for, besides its rules.
#[derive(Clone, Copy)]
struct Order<'a> {
    /// The method of the steps. An adaptive one stands for a plan of the rates alone.
    method: Method,
    hoists_calls: bool,
    /// Further inputs of which the memory is to have copies.
    watched: &'a [VariableId],
    extra: Option<Extra>,
}

impl Plan {
    /// Plans the fixed steps of a model, and makes its states inputs if they are not.
    pub fn of_steps(model: &mut Model, method: Method, hoists_calls: bool) -> Result<Arc<Self>> {
        model.clock()?;
        let rules = model.start_states()?;
        let order = Order {
            method,
            hoists_calls,
            watched: &[],
            extra: None,
        };
        Self::new(model, rules, order)
    }

    /// Plans one evaluation of some `der` rules, whose states are inputs. Any other state counts as
    /// an ordinary input.
    pub fn of_rates(
        model: &mut Model,
        rules: &[Rule],
        watched: &[VariableId],
        extra: Option<Extra>,
    ) -> Result<Arc<Self>> {
        let order = Order {
            method: Method::Auto,
            hoists_calls: false,
            watched,
            extra,
        };
        Self::new(model, rules.to_vec(), order)
    }

    fn new(model: &mut Model, rules: Vec<Rule>, order: Order) -> Result<Arc<Self>> {
        let Order {
            method,
            hoists_calls,
            ..
        } = order;
        let [time, dt] = model.clock()?;
        let mut layout = Layout::default();
        let StateRows {
            placed,
            rated,
            width,
        } = lay_out_states(model, &rules, &mut layout);
        let slots = ClockSlots::new(&mut layout, model, [time, dt]);
        let stage_slots = StageSlots::new(&mut layout);
        let of_lists = rules.iter().filter(|rule| rule.ty.is_array());
        let list_cells: Vec<(Rule, ListCells)> = of_lists
            .map(|&rule| (rule, ListCells::new(model, rule, &mut layout)))
            .collect();
        let (sources, mut extraction) = extract_step(model, &rules, time, layout);
        let watched: Vec<Binding> = (order.watched.iter())
            .map(|&id| extraction.layout.bind(model, id))
            .collect();
        let scalar_count: usize = placed.iter().map(|placed| placed.width).sum();
        let size = extraction
            .formulas
            .iter()
            .map(|formula| model.size_of(formula.id))
            .sum();
        let extra = order
            .extra
            .filter(|_| size <= EXTRA_SIZE && placed.len().max(scalar_count) <= FUSED_STATES);
        let extra = extra.map(|extra| {
            (
                extra,
                extraction.layout.reserve((extra.slots)(scalar_count)),
            )
        });

        let step = StepRules {
            method,
            rules: &rules,
            extraction: &extraction,
            time,
            slots,
        };
        let is_small = size <= FUSED_SIZE && scalar_count <= FUSED_STATES && !method.is_adaptive();
        let fused = is_small
            .then(|| fused_loop(model, &step, &placed))
            .flatten();
        let extra = extra
            .filter(|_| step.is_fusable(model))
            .map(|(extra, first)| {
                (
                    extraction.lower(model, |lowering| (extra.program)(&step, lowering, first)),
                    first,
                )
            });
        let engine = model.options().engine;
        let stages = Stages::new(model, &step);
        let [invariant, held, rates, nexts] = stages.programs(model, &step);
        let list_state = |(rule, cells): (Rule, ListCells)| {
            let shape = model.stored_value(rule.state).array().map(Array::shape);
            ListState {
                rule,
                cells,
                shape: shape.cloned().unwrap_or_default(),
            }
        };
        let lists: Vec<ListState> = list_cells.into_iter().map(list_state).collect();
        let list_program = |group: Vec<&ListState>| {
            let program = stages.lower(model, &extraction, |lowering| {
                lists::program(lowering, model, &group, method, stage_slots)
            });
            ListProgram {
                rules: group.iter().map(|state| state.rule).collect(),
                code: Tiered::new(program, engine),
            }
        };
        let list_programs = lists::groups(&lists)
            .into_iter()
            .map(list_program)
            .collect();
        drop(stages);

        let mut hoister = Hoister::new(&mut extraction, slots, hoists_calls, engine);
        for program in invariant {
            hoister.prologue.push(program, engine);
        }
        // The loop comes first, because a thread in the background compiles in this order.
        let fused = fused
            .map(|program| Promotion::new(engine, Work::Steps, Arc::new(hoister.hoist(program))));
        let extra =
            extra.map(|(program, first)| (Tiered::new(hoister.hoist(program), engine), first));
        let [held, rates, nexts] = [held, rates, nexts].map(|group| {
            group
                .into_iter()
                .map(|program| Tiered::new(hoister.hoist(program), engine))
                .collect()
        });
        let prologue = hoister.prologue;

        let is_fallible = |placed: &PlacedRule| {
            let Binding { storage, facts, .. } = placed.value;
            facts.fallible || facts.ty == Ty::Any || storage.slot.index() != width + placed.state
        };
        let copies = sources.iter().chain([&dt]).map(|&id| extraction.layout[id]);
        let copies = copies
            .chain(extraction.shared.iter().copied())
            .chain(watched);
        let mut outlets = Vec::new();
        for placed in &placed {
            let firsts = [placed.state, model.slot_of(placed.rule.state)];
            outlets.extend(
                (0..placed.width).map(|offset| firsts.map(|first| (first + offset) as u32)),
            );
        }
        let fallible: Vec<PlacedRule> = placed.iter().copied().filter(is_fallible).collect();
        let plan = Self {
            is_plain: fallible.is_empty() && lists.is_empty(),
            size,
            extra,
            edition: model.edition(),
            method,
            time,
            dt,
            fallible,
            rules,
            placed,
            lists,
            list_programs,
            stage_slots,
            rated,
            width,
            slots,
            mirrored: copies.map(|binding| (binding.id, binding)).collect(),
            published: sources,
            outlets,
            time_outlet: model.slot_of(time),
            prologue,
            held,
            rates,
            nexts,
            fused,
            hoists_calls,
            is_volatile: extraction.effects.volatile,
            memory: extraction.layout.into_memory(),
        };
        if engine == Engine::Jit {
            plan.compile();
        }
        Ok(Arc::new(plan))
    }

    /// Says whether the model still has the definitions that the plan was made from.
    #[inline]
    pub fn is_for(&self, model: &Model) -> bool {
        model.is_at(&self.edition)
    }

    /// Compiles all programs now.
    pub fn compile(&self) {
        let staged = [&self.held, &self.rates, &self.nexts].into_iter().flatten();
        let staged = staged.chain(self.extra.as_ref().map(|(program, _)| program));
        let programs = self
            .prologue
            .programs()
            .chain(staged)
            .map(|code| &code.promotion);
        Promotion::compile_all(programs.chain(&self.fused));
    }
}

/// Cuts out the formulas of the rules. Returns the states and the time, which those start from,
/// with the extraction.
fn extract_step(
    model: &mut Model,
    rules: &[Rule],
    time: VariableId,
    layout: Layout,
) -> (Vec<VariableId>, Extraction) {
    let sources: Vec<VariableId> = rules.iter().map(|rule| rule.state).chain([time]).collect();
    let wanted: Vec<VariableId> = rules.iter().map(|rule| rule.formula).collect();
    // The invariants are computed here too, since their regions in the model may also hold formulas
    // that depend on the states.
    let cut = Cut {
        sources: &sources,
        wanted: &wanted,
        invariants: Invariants::Recomputed,
        repeats_volatile: true,
    };
    let extraction = model.extract(cut, layout);
    (sources, extraction)
}

/// Returns the groups of like formulas that a simulation of `model` would run as loops.
#[cfg(feature = "cli")]
pub(crate) fn alike_in_steps(mut model: Model) -> Result<Vec<Vec<VariableId>>> {
    let clock = model.clock()?;
    let mut rules = model.rules()?;
    rules.retain(|rule| !rule.is_held());
    let mut layout = Layout::default();
    let slots = ClockSlots::new(&mut layout, &model, clock);
    let (_, extraction) = extract_step(&mut model, &rules, clock[0], layout);
    let step = StepRules {
        method: Method::default(),
        rules: &rules,
        extraction: &extraction,
        time: clock[0],
        slots,
    };
    let stages = Stages::new(&model, &step);
    let ids = |batch: &crate::compile::lower::Batch| batch.iter().map(|own| own.id).collect();
    Ok(stages.alike().map(ids).collect())
}

/// The rows of slots for the states and their rules.
struct StateRows {
    placed: Vec<PlacedRule>,
    rated: usize,
    width: usize,
}

/// Places the numeric states and their rules at the start of an empty layout.
///
/// States whose rules look alike lie together, so that a loop over those rules finds them in a row.
fn lay_out_states(model: &Model, rules: &[Rule], layout: &mut Layout) -> StateRows {
    let rules: Vec<Rule> = rules
        .iter()
        .copied()
        .filter(|rule| rule.ty.is_numeric())
        .collect();
    let mut order: Vec<usize> = (0..rules.len()).collect();
    if rules.len() > FUSED_STATES {
        order.sort_by_cached_key(|&index| model.outline_of(rules[index].formula));
    }
    let fits_in_row = |rule: &Rule| model.type_of(rule.formula) == rule.ty;
    let mut offsets = vec![0; rules.len()];
    let mut width = 0;
    let mut place_all = |kind: RuleKind| {
        for &index in order.iter().filter(|&&index| rules[index].kind == kind) {
            let rule = &rules[index];
            let has_status = fits_in_row(rule) && model.facts_of(rule.formula).fallible;
            offsets[index] = width;
            width += rule.ty.width() + usize::from(has_status);
        }
        width
    };
    let rated = place_all(RuleKind::Rate);
    let width = place_all(RuleKind::Next);

    let first = layout.reserve(2 * width);
    for (rule, &offset) in rules.iter().zip(&offsets) {
        layout.bind_at(model, rule.state, first.plus(offset));
    }
    let place = |(&rule, state): (&Rule, usize)| {
        // The value of a rule may itself be a state, and then has its place already.
        if fits_in_row(&rule) && layout.get(rule.formula).is_none() {
            layout.bind_at(model, rule.formula, first.plus(width + state));
        }
        PlacedRule {
            rule,
            state,
            width: rule.ty.width(),
            value: layout.bind(model, rule.formula),
        }
    };
    StateRows {
        placed: rules.iter().zip(offsets).map(place).collect(),
        rated,
        width,
    }
}

/// Returns the loop that takes whole steps, if the model suits one.
fn fused_loop(model: &Model, step: &StepRules, placed: &[PlacedRule]) -> Option<Program> {
    let states = placed
        .iter()
        .flat_map(|placed| placed.state..placed.state + placed.width);
    let states: Vec<Slot> = states.map(|slot| Slot(slot as u32)).collect();
    if !step.is_fusable(model) {
        return None;
    }
    let program = step
        .extraction
        .lower(model, |lowering| step.as_loop(lowering, &states));
    (!program.calls_functions()).then_some(program)
}

/// Moves the operations that depend on no state out of the programs, and into the prologue.
struct Hoister<'a> {
    layout: &'a mut Layout,
    fixed_slots: HashSet<Slot>,
    fixed_cells: HashSet<Cell>,
    hoists_calls: bool,
    engine: Engine,
    prologue: Prologue,
}

impl<'a> Hoister<'a> {
    fn new(
        extraction: &'a mut Extraction,
        slots: ClockSlots,
        hoists_calls: bool,
        engine: Engine,
    ) -> Self {
        let mut fixed_slots: HashSet<Slot> =
            slots.grid.parts().into_iter().chain([slots.dt]).collect();
        let mut fixed_cells = HashSet::new();
        let computed = extraction
            .invariant_formulas
            .iter()
            .map(|formula| extraction.layout[formula.id]);
        for binding in computed.chain(extraction.shared.iter().copied()) {
            fixed_slots.extend(binding.all_slots());
            if !binding.facts.ty.is_numeric() {
                fixed_cells.insert(binding.storage.cell);
            }
        }
        let layout = &mut extraction.layout;
        Self {
            layout,
            fixed_slots,
            fixed_cells,
            hoists_calls,
            engine,
            prologue: Prologue::default(),
        }
    }

    /// Returns `program` without its invariant operations.
    fn hoist(&mut self, mut program: Program) -> Program {
        let fixed = Fixed {
            slot: &|slot| self.fixed_slots.contains(&slot),
            cell: &|cell| self.fixed_cells.contains(&cell),
            calls: self.hoists_calls,
        };
        if let Some(hoisted) = program.hoist(&fixed, || self.layout.reserve(1)) {
            self.prologue.push(hoisted, self.engine);
        }
        program
    }
}
