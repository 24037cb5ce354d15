//! Turns the [recipe](Recipe) of a kernel into instructions of AVX-512, which a loop repeats for each
//! vector.
//!
//! A kernel that runs as a pass of its own leaves the divider and the memory idle, and the passes
//! around it leave the multipliers idle. Inside one loop, the processor does all at once.

use std::sync::OnceLock;

use super::x86::{Assembler, Gpr, Operand, Vector, Vex, Width};
use crate::math::{Kernel, Operation, Recipe, Source, Step};

/// The number of vector registers that a kernel may overwrite. They are the last ones.
pub(super) const REGISTERS: u8 = 13;

/// The register in which a kernel takes its argument, and which it leaves as it is.
pub(super) const ARGUMENT: Vector = Vector(32 - REGISTERS);

/// The register in which a kernel leaves its result.
pub(super) const RESULT: Vector = Vector(ARGUMENT.0 + 1);

/// The register that must hold the address of the [`Inlined`] kernel while its code runs.
pub(super) const BASE: Gpr = Gpr::Rcx;

/// The mask register in which a kernel marks the lanes whose arguments are rare.
pub(super) const RARE_LANES: Vector = Vector(1);

/// The most numbers in the tables and the constants of one kernel.
const POOL_LENGTH: usize = 128;

/// A kernel with its code. It lives as long as the process, so loops can refer to it.
#[repr(C, align(64))]
pub(super) struct Inlined {
    /// The columns of its tables, and then its constants.
    pool: [u64; POOL_LENGTH],
    kernel: Kernel,
    pub code: Vec<u8>,
    /// Set if the code marks [`RARE_LANES`], whose results are then still to be computed.
    pub has_rare_lanes: bool,
}

impl Inlined {
    /// Returns the code for one of [`Kernel::INLINED`].
    pub fn of(kernel: Kernel) -> &'static Self {
        const COUNT: usize = Kernel::INLINED.len();
        static ALL: [OnceLock<Inlined>; COUNT] = [const { OnceLock::new() }; COUNT];
        let index = Kernel::INLINED.iter().position(|&own| own == kernel);
        ALL[index.expect("a stage has only kernels that are inlined")].get_or_init(|| {
            let recipe = kernel.recipe().expect("such a kernel has a recipe");
            Encoder::new(&recipe).finish(kernel)
        })
    }

    /// Replaces each of `lanes` by its result. A loop calls this if any of them is rare.
    pub extern "C" fn repair(&self, lanes: &mut [f64; 8]) {
        let arguments = *lanes;
        self.kernel.on_columns(&arguments, &arguments, lanes);
    }
}

struct Encoder<'a> {
    recipe: &'a Recipe,
    code: Assembler,
    pool: Vec<u64>,
    /// The length of the tables, with which the pool starts.
    table_length: usize,
    /// For each step, the index of the last that reads it, or `None` if the result does not need it.
    last_uses: Vec<Option<usize>>,
    homes: Vec<Vector>,
    free: Vec<Vector>,
}

impl<'a> Encoder<'a> {
    fn new(recipe: &'a Recipe) -> Self {
        let count = recipe.steps.len();
        let mut last_uses = vec![None; count];
        let note = |last_uses: &mut [Option<usize>], sources: &[Source], reader: usize| {
            for source in sources {
                if let Source::Step(index) = *source {
                    last_uses[index].get_or_insert(reader);
                }
            }
        };
        note(&mut last_uses, &[Source::Step(0), recipe.result], count);
        note(
            &mut last_uses,
            recipe.bound.as_slice().as_flattened(),
            count,
        );
        for (index, step) in recipe.steps.iter().enumerate().rev() {
            if last_uses[index].is_some() {
                note(&mut last_uses, &step.operands(), index);
            }
        }
        let column = |step: &Step| match *step {
            Step::LookUp(_, column) => Some(column),
            _ => None,
        };
        let pool: Vec<u64> = recipe.steps.iter().filter_map(column).flatten().collect();
        Self {
            recipe,
            code: Assembler::new(Width::Zmm),
            table_length: pool.len(),
            pool,
            last_uses,
            homes: vec![ARGUMENT; count],
            free: (RESULT.0..Width::Zmm.register_count())
                .map(Vector)
                .collect(),
        }
    }

    fn finish(mut self, kernel: Kernel) -> Inlined {
        let recipe = self.recipe;
        for (index, &step) in recipe.steps.iter().enumerate() {
            if self.last_uses[index].is_none() {
                continue;
            }
            let home = match step {
                Step::Argument => ARGUMENT,
                Step::Binary(operation, a, b) => self.binary(operation, a, b),
                Step::MulAdd(operands) => self.mul_add(operands, index),
                Step::LookUp(row, column) => self.look_up(row, &column),
            };
            self.homes[index] = home;
            self.release(index, home);
        }
        if let Some([size, limit]) = recipe.bound {
            let size = self.in_register(size);
            self.emit(Vex::NOT_LESS, RARE_LANES, size, limit);
        }
        self.copy(RESULT, recipe.result);
        let mut pool = [0; POOL_LENGTH];
        pool[..self.pool.len()].copy_from_slice(&self.pool);
        Inlined {
            pool,
            kernel,
            code: self.code.into_bytes(),
            has_rare_lanes: recipe.bound.is_some(),
        }
    }

    /// Frees all registers that no step after `index` reads. `kept` has the result of that step.
    fn release(&mut self, index: usize, kept: Vector) {
        let is_live = |register: Vector| {
            let is_holder = |step: usize| self.homes[step] == register;
            register == kept
                || (0..index).any(|step| self.last_uses[step] > Some(index) && is_holder(step))
        };
        let all = (RESULT.0..Width::Zmm.register_count()).map(Vector);
        self.free = all.filter(|&register| !is_live(register)).collect();
    }

    fn take(&mut self) -> Vector {
        self.free.pop().expect("each kernel fits its registers")
    }

    /// Returns the place of the number with this index in the pool.
    fn in_pool(index: usize) -> Operand {
        Operand::at(BASE, (index * size_of::<u64>()) as i32)
    }

    fn constant(&mut self, bits: u64) -> Operand {
        let constants = &self.pool[self.table_length..];
        let known = constants.iter().position(|&own| own == bits);
        let position = known.unwrap_or(constants.len());
        self.pool.extend(known.is_none().then_some(bits));
        Self::in_pool(self.table_length + position)
    }

    fn copy(&mut self, to: Vector, from: Source) {
        match from {
            Source::Step(index) if self.homes[index] == to => {}
            Source::Step(index) => self.code.unary(Vex::LOAD, to, self.homes[index].into()),
            Source::Constant(bits) => {
                let memory = self.constant(bits);
                self.code.unary(Vex::BROADCAST, to, memory);
            }
        }
    }

    /// Returns the register of `source`. A constant gets one until the end of the step.
    fn in_register(&mut self, source: Source) -> Vector {
        if let Source::Step(index) = source {
            return self.homes[index];
        }
        let register = self.take();
        self.copy(register, source);
        register
    }

    /// Appends an instruction whose last operand may be a constant.
    fn emit(&mut self, op: Vex, out: Vector, first: Vector, second: Source) {
        match second {
            Source::Step(index) => self.code.binary(op, out, first, self.homes[index].into()),
            Source::Constant(bits) => {
                let memory = self.constant(bits);
                self.code.binary(op.of_one_number(), out, first, memory);
            }
        }
    }

    fn binary(&mut self, operation: Operation, a: Source, b: Source) -> Vector {
        let op = match operation {
            Operation::Add => Vex::ADD,
            Operation::Sub => Vex::SUBTRACT,
            Operation::Mul => Vex::MULTIPLY,
            Operation::Div => Vex::DIVIDE,
            Operation::Min => Vex::MIN,
            Operation::Max => Vex::MAX,
            Operation::AndBits => Vex::AND,
            Operation::XorBits => Vex::XOR,
            Operation::AddBits => Vex::ADD_BITS,
            Operation::SubBits => Vex::SUBTRACT_BITS,
            Operation::ShiftLeft => Vex::SHIFT_LEFT,
            Operation::ShiftRight => Vex::SHIFT_RIGHT,
        };
        let (first, out) = (self.in_register(a), self.take());
        self.emit(op, out, first, b);
        out
    }

    /// The instruction overwrites one of its operands, and can take only one other from memory.
    fn mul_add(&mut self, operands: [Source; 3], index: usize) -> Vector {
        let is_constant = |source: &Source| matches!(source, Source::Constant(_));
        let is_spent = |source: &Source| match *source {
            Source::Step(step) => self.last_uses[step] == Some(index),
            Source::Constant(_) => false,
        };
        let constants = operands.iter().filter(|own| is_constant(own)).count();
        let spent = operands.iter().position(is_spent).filter(|_| constants < 2);
        let overwritten = spent.or(operands.iter().position(is_constant)).unwrap_or(0);
        let out = match spent {
            Some(position) => self.in_register(operands[position]),
            None => self.take(),
        };
        self.copy(out, operands[overwritten]);
        let (op, first, second) = match (overwritten, operands) {
            (2, [a, b, _]) if is_constant(&a) => (Vex::PRODUCT_PLUS_OWN, b, a),
            (2, [a, b, _]) => (Vex::PRODUCT_PLUS_OWN, a, b),
            (0, [_, factor, addend]) | (_, [factor, _, addend]) => match factor {
                Source::Constant(_) => (Vex::OWN_TIMES_SECOND_PLUS_FIRST, addend, factor),
                Source::Step(_) => (Vex::OWN_TIMES_FIRST_PLUS_SECOND, factor, addend),
            },
        };
        let first = self.in_register(first);
        self.emit(op, out, first, second);
        out
    }

    fn look_up(&mut self, row: Source, column: &[u64]) -> Vector {
        let position = self.pool.chunks(column.len()).position(|own| own == column);
        let start = position.expect("the pool has each column") * column.len();
        let (row, out) = (self.in_register(row), self.take());
        let upper_half = Self::in_pool(start + column.len() / 2);
        self.code.unary(Vex::LOAD, out, Self::in_pool(start));
        self.code.binary(Vex::LOOK_UP, out, row, upper_half);
        out
    }
}
