//! Kind inference: works out the type of every register of a method, for given types of arguments.
//!
//! Scripts declare no types, but native code is fast only if it can keep a plain integer or float
//! in a machine register, with no tag to test. A [`Kind`] is what we know about a value before the
//! run. A [`Specialisation`] is a method analysed for one [`Signature`], as a graph of [`Node`]s
//! that each have one kind for each input.
//!
//! # Why code is copied and kinds are not joined
//!
//! Classic data-flow analysis joins the types that meet at a label, so that `def sum = 0;` before a
//! loop that adds floats makes `sum` "an integer or a float". That very common loop would then need
//! a tag. Nor can `sum` be treated as a float from the start, since integers divide, overflow and
//! print differently.
//!
//! We use basic block versioning instead. When control reaches an instruction with a new
//! combination of kinds, the code from there on gets another version. The loop above runs its first
//! iteration in one copy, and all the others in a second. In the same way, the code after a call
//! has a version for each kind that the callee can return.
//!
//! The price is that versions can multiply. Only live registers count as a difference, so a dead
//! temporary causes no copy. If a method still grows too large, the analysis gives up on it.
//!
//! # Calls and recursion
//!
//! The kinds that a recursive method returns depend on themselves, so they are found as a least
//! fixed point. A new specialisation is assumed to return nothing, and the paths through a call of
//! it end at that call. Whenever it turns out to return a new kind, its callers are analysed again.
//! This ends, because the sets only grow and there are finitely many kinds. Starting from
//! "anything" would be simpler, but would leave even `fib` without an exact kind.
//!
//! # Methods that cannot be native
//!
//! Native code holds no strings or objects, and the kinds of fields are not tracked. A method that
//! needs such a value has an *obstacle*, and is interpreted. It is still analysed to the end,
//! because a native caller or a formula needs to know what it returns. Giving up is always safe: it
//! costs speed, and never changes a result.

mod kinds;
mod liveness;
#[cfg(feature = "jit")]
pub(super) mod loops;
mod obstacles;
#[cfg(feature = "jit")]
pub(super) mod vectors;
mod walk;

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
pub(crate) use kinds::{Kind, Signature};
use liveness::{MOST_REGISTERS, RegisterSet, live_registers};
use smallvec::SmallVec;

use super::{Method, MethodId, Op, Program};

/// The most instructions in a method that is analysed.
const LONGEST_METHOD: usize = 20_000;
/// The deepest that the loops of an analysed method may nest. Cranelift's compile time grows with
/// the square of the depth.
const DEEPEST_LOOP: usize = 32;
/// The most specialisations of one program.
const MOST_SPECIALISATIONS: usize = 10_000;
/// The most nodes that all analyses of one program may make. Any later method is interpreted.
const MOST_NODES_MADE: usize = 1 << 23;

/// The index of a specialisation in its [`Analysis`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SpecialisationId(pub usize);

/// One version of an instruction.
pub(crate) struct Node {
    /// The position of the instruction in its method.
    pub position: usize,
    /// The kind of each input of the instruction.
    pub inputs: SmallVec<[Kind; 4]>,
    /// The ways on from here: one for each kind of result, or for each outcome of a branch. There
    /// are none after a return, or after an instruction that is sure to fail.
    pub next: SmallVec<[Edge; 2]>,
    /// True if the node starts a basic block. Any other is reached only from the node before it.
    pub starts_block: bool,
    /// The specialisation that a call goes to, if that is known.
    pub callee: Option<SpecialisationId>,
    /// The registers with arrays that must survive a garbage collection during this instruction.
    pub roots: SmallVec<[u32; 4]>,
}

/// The way from a node to one of its successors.
#[derive(Clone, Copy)]
pub(crate) struct Edge {
    /// The kind that the result of the instruction has on this way.
    pub kind: Kind,
    /// The index of the successor.
    pub node: usize,
}

/// A method, analysed for one signature.
pub(crate) struct Specialisation {
    pub signature: Signature,
    /// The versions of the instructions. Control starts at the first.
    pub nodes: Vec<Node>,
    /// The kinds that the method can return, in sorted order. `Number` is listed as `Int` and
    /// `Float`.
    pub returns: Vec<Kind>,
    /// The reason why the method cannot be native code, if there is one.
    pub obstacle: Option<String>,
    /// The specialisations to analyse again when `returns` grows.
    callers: HashSet<SpecialisationId>,
}

/// All the specialisations of one program that have been asked for so far.
#[derive(Default)]
pub(crate) struct Analysis {
    pub specialisations: Vec<Specialisation>,
    by_signature: HashMap<Signature, SpecialisationId>,
    /// The live registers of each method, or `None` if finding them took too long.
    liveness: HashMap<MethodId, Option<Arc<[RegisterSet]>>>,
    /// The stack of specialisations that have to be analysed, or analysed again.
    pending: Vec<SpecialisationId>,
    nodes_made: usize,
}

impl std::ops::Index<SpecialisationId> for Analysis {
    type Output = Specialisation;

    fn index(&self, id: SpecialisationId) -> &Specialisation {
        &self.specialisations[id.0]
    }
}

/// The result of one pass over a method. The fields are those of [`Specialisation`].
struct Findings {
    nodes: Vec<Node>,
    returns: Vec<Kind>,
    obstacle: Option<String>,
}

impl Analysis {
    /// Analyses `signature` and everything that it calls. Returns `None` if the program has too
    /// many specialisations already.
    ///
    /// Specialisations from earlier calls never change, so their native code stays valid.
    pub fn specialise(
        &mut self,
        program: &Program,
        signature: Signature,
    ) -> Option<SpecialisationId> {
        let id = self.find_or_add(signature)?;
        while let Some(next) = self.pending.pop() {
            let findings = self
                .analyse(program, next)
                .unwrap_or_else(|reason| Findings {
                    nodes: Vec::new(),
                    returns: vec![Kind::Any],
                    obstacle: Some(reason.into()),
                });
            self.record(next, findings);
        }
        Some(id)
    }

    /// Returns the specialisation for `signature`. A new one is added to the pending ones, unless
    /// there are too many.
    fn find_or_add(&mut self, signature: Signature) -> Option<SpecialisationId> {
        if let Some(&id) = self.by_signature.get(&signature) {
            return Some(id);
        }
        if self.specialisations.len() >= MOST_SPECIALISATIONS {
            return None;
        }
        let id = SpecialisationId(self.specialisations.len());
        self.by_signature.insert(signature.clone(), id);
        self.specialisations.push(Specialisation {
            signature,
            nodes: Vec::new(),
            returns: Vec::new(),
            obstacle: None,
            callers: HashSet::new(),
        });
        self.pending.push(id);
        Some(id)
    }

    /// Makes one pass over a specialisation, or returns the reason for giving up on it.
    fn analyse(
        &mut self,
        program: &Program,
        id: SpecialisationId,
    ) -> Result<Findings, &'static str> {
        const TOO_LARGE: &str = "it is too large to compile";
        let method_id = self[id].signature.method;
        let method = &program[method_id];
        if !method.handlers.is_empty() {
            return Err("it has a `try`");
        }
        if loop_depth(method) > DEEPEST_LOOP {
            return Err("its loops nest too deep to compile");
        }
        if method.code.len() > LONGEST_METHOD
            || method.registers > MOST_REGISTERS
            || self.nodes_made >= MOST_NODES_MADE
        {
            return Err(TOO_LARGE);
        }
        let live = self
            .liveness
            .entry(method_id)
            .or_insert_with(|| live_registers(method).map(Arc::from));
        let live = live.clone().ok_or(TOO_LARGE)?;
        walk::walk(self, program, id, &live)
    }

    /// Stores the findings of a pass. If the method can return a new kind, its callers become
    /// pending again.
    fn record(&mut self, id: SpecialisationId, findings: Findings) {
        let specialisation = &mut self.specialisations[id.0];
        specialisation.nodes = findings.nodes;
        specialisation.obstacle = findings.obstacle;
        let known = specialisation.returns.len();
        specialisation.returns.extend(findings.returns);
        specialisation.returns.sort_unstable();
        specialisation.returns.dedup();
        if specialisation.returns.len() == known {
            return;
        }
        let mut callers: Vec<_> = specialisation.callers.iter().copied().collect();
        callers.retain(|caller| !self.pending.contains(caller));
        // Sorting keeps the result independent of the order of the hash set.
        callers.sort_unstable();
        // At the bottom of the stack, a caller waits for all its pending callees, and is then
        // analysed once for all of them.
        self.pending.splice(..0, callers);
    }
}

/// Returns the depth to which the loops of a method nest.
fn loop_depth(method: &Method) -> usize {
    // The scan goes backwards, so it meets the jump at the end of a loop before the head.
    let mut enclosing_heads: Vec<usize> = Vec::new();
    let mut deepest = 0;
    for (position, instruction) in method.code.iter().enumerate().rev() {
        let Op::Loop(head) = instruction.op else {
            continue;
        };
        let head = head as usize;
        // Drop the loops that the scan has left. Loops with the same head count as one.
        while enclosing_heads
            .last()
            .is_some_and(|&outer| outer > position || outer == head)
        {
            enclosing_heads.pop();
        }
        enclosing_heads.push(head);
        deepest = deepest.max(enclosing_heads.len());
    }
    deepest
}
