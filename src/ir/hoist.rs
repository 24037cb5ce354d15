//! Moves the work that is the same in every run of a program into a prologue, which need run only
//! once. The prologue stores its results in new slots, from which the program then loads them.

use hashbrown::HashSet;

use super::{
    Builder, Callee, Cell, Class, Label, Op, Operand, Program, Reg, Scalar, Site, SiteId, Slot,
};

/// Tells which slots and cells keep their values between the runs.
pub(crate) struct Fixed<'a> {
    pub slot: &'a dyn Fn(Slot) -> bool,
    pub cell: &'a dyn Fn(Cell) -> bool,
    /// Allows calls to move too. If the prologue then fails, the program must be rebuilt with this
    /// off, because the original program might never have reached the failing call.
    pub calls: bool,
}

impl Fixed<'_> {
    fn has_all_cells_of(&self, site: &Site) -> bool {
        site.operands.iter().all(|operand| match *operand {
            Operand::Cell(cell) => (self.cell)(cell),
            _ => true,
        })
    }
}

/// A place that passes on the failure of a variable, before the variable is read.
struct Check {
    index: usize,
    fails: Reg,
    rethrow: SiteId,
}

impl Program {
    /// Takes the invariant operations out of the entry, and returns them as the prologue. Returns
    /// `None` if there are none.
    pub fn hoist(&mut self, fixed: &Fixed, mut new_slot: impl FnMut() -> Slot) -> Option<Self> {
        let is_fixed = self.fixed_ops(fixed);
        let mut checks = self.fixed_checks(&is_fixed).into_iter().peekable();
        let function = &mut self.functions[0];
        let mut is_still_read = vec![false; is_fixed.len()];
        for (op, &moves) in function.ops.iter().zip(&is_fixed) {
            if !moves {
                function.operands(op, |reg| is_still_read[reg.index()] = true);
            }
        }

        let mut builder = Builder::default();
        let on_failure = builder.new_label();
        let mut values = vec![Scalar::Known(0.0); is_fixed.len()];
        let mut results = Vec::new();
        let mut has_moved = false;
        for index in (0..is_fixed.len()).filter(|&index| is_fixed[index]) {
            let op = function.ops[index];
            match op {
                Op::Call(site, regs) => {
                    // The cell of a variable that has failed holds no value of its type.
                    while let Some(check) = checks.next_if(|check| check.index < index) {
                        let no_error = builder.new_label();
                        builder.jump_unless(values[check.fails.index()], no_error);
                        builder.call(check.rethrow, &[]);
                        builder.jump(on_failure, &[]);
                        builder.place(no_error);
                    }
                    let operands = function.regs(regs).iter().map(|reg| values[reg.index()]);
                    let operands: Vec<Reg> = operands.map(|value| builder.reg(value)).collect();
                    builder.call(site, &operands);
                }
                Op::Guard(_) => builder.guard(on_failure),
                Op::Result(_) => values[index] = Scalar::Reg(builder.results([Class::Scalar])),
                _ if let Some(value) = builder.replay(&op, |reg| values[reg.index()]) => {
                    values[index] = value;
                }
                _ => {}
            }
            if op.is_leaf() {
                continue;
            }
            has_moved = true;
            function.ops[index] = if is_still_read[index] {
                let slot = new_slot();
                results.push((slot, values[index]));
                Op::Load(slot)
            } else {
                Op::Nothing
            };
        }
        if !has_moved {
            return None;
        }
        function.sweep();

        for (slot, value) in results {
            builder.store(slot, value);
        }
        builder.give_back(&[]);
        builder.place(on_failure);
        builder.give_back(&[]);
        let mut functions = vec![builder.finish()];
        functions.extend_from_slice(&self.functions[1..]);
        Some(Self {
            functions,
            sites: self.sites.clone(),
            carried: Vec::new(),
            ..*self
        })
    }

    /// Says, for each operation of the entry, whether it can move.
    fn fixed_ops(&self, fixed: &Fixed) -> Vec<bool> {
        let mut called_ops = self.functions[1..]
            .iter()
            .flat_map(|function| &function.ops);
        let functions_are_fixed = called_ops.all(|op| match *op {
            Op::Load(slot) => (fixed.slot)(slot),
            Op::Call(site, _) => fixed.has_all_cells_of(&self.sites[site.0 as usize]),
            _ => true,
        });
        let can_move = |site: &Site| {
            site.is_pure
                && !site.is_dynamic()
                && fixed.has_all_cells_of(site)
                && (functions_are_fixed || !matches!(site.callee, Callee::Function(_)))
        };
        let function = &self.functions[0];
        let mut is_fixed = vec![false; function.ops.len()];
        // The labels that an earlier jump leads to. While there are any, the current operation may
        // be skipped. A call there stays where it is, because it may be slow or fail.
        let mut open = HashSet::<Label>::new();
        for (index, op) in function.ops.iter().enumerate() {
            let mut operands_are_fixed = true;
            function.operands(op, |reg| operands_are_fixed &= is_fixed[reg.index()]);
            is_fixed[index] = match *op {
                Op::Load(slot) => (fixed.slot)(slot),
                Op::Call(site, _) => {
                    fixed.calls
                        && open.is_empty()
                        && operands_are_fixed
                        && can_move(&self.sites[site.0 as usize])
                }
                Op::Result(_) | Op::Guard(_) => index > 0 && is_fixed[index - 1],
                // A jump that only passes on the failure of a variable opens no branch.
                Op::Jump(..) if index > 0 && self.is_rethrow(&function.ops[index - 1]) => false,
                Op::Jump(label, _) | Op::JumpUnless(_, label) => {
                    open.insert(label);
                    false
                }
                Op::Label(label) => {
                    open.remove(&label);
                    false
                }
                _ => op.is_pure() && operands_are_fixed,
            };
        }
        is_fixed
    }

    /// Returns the checks in the entry whose outcome is the same in every run. They stay where they
    /// are, and the prologue repeats them before its calls.
    fn fixed_checks(&self, is_fixed: &[bool]) -> Vec<Check> {
        let pairs = self.functions[0].ops.windows(2).enumerate();
        let check = |(index, pair): (usize, &[Op])| match *pair {
            [Op::JumpUnless(fails, _), call @ Op::Call(rethrow, _)]
                if is_fixed[fails.index()] && self.is_rethrow(&call) =>
            {
                Some(Check {
                    index,
                    fails,
                    rethrow,
                })
            }
            _ => None,
        };
        pairs.filter_map(check).collect()
    }

    fn is_rethrow(&self, op: &Op) -> bool {
        let Op::Call(site, _) = op else { return false };
        matches!(self.sites[site.0 as usize].callee, Callee::Rethrow(_))
    }
}
