//! Applies the chain rule along the tape, in forward or in reverse mode.
//!
//! The *seeds* are the registers that are differentiated by. The derivative of a result by a seed
//! is a sum over all paths between them, of the product of the partial derivatives on each path.
//! There can be exponentially many paths, so a sweep keeps one running sum for each register, a
//! [`Flow`], and visits each edge once.
//!
//! - A forward sweep starts at the seeds. The flow of a register is its derivative by them, so one
//!   sweep gives the derivatives of all results in one direction.
//! - A reverse sweep starts at one result. The flow of a register is the derivative of that result
//!   by the register, so one sweep gives the whole gradient.
//!
//! An operation comes after its operands, so the order of the registers is a topological order, and
//! neither sweep needs recursion.
//!
//! Both run over a [`Sweep`], which holds only the registers on a path from a seed to a result.
//! That is more than an optimisation. A register that no path reaches has no flow at all, not a
//! flow of 0, because 0 times an infinite or NaN factor would spoil the sum. And a call that has no
//! derivative is an error only if it lies on such a path.

use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;

use crate::compile::lower::Lowering;
use crate::ir::{Flow, Reg, Scalar};

/// A register in a [`Sweep`].
struct Node {
    reg: Reg,
    /// The edges to its operands that depend on a seed, in the order of their positions.
    edges: SmallVec<[Edge; 2]>,
}

/// The dependency of a node on one of its operands.
#[derive(Clone, Copy)]
struct Edge {
    /// The position of the operand among those of the operation.
    position: u32,
    /// The index of the operand among the nodes.
    node: u32,
}

/// The part of the tape that lies on paths from some seeds to some results. One can serve many
/// passes in either direction.
#[derive(Default)]
pub(super) struct Sweep {
    /// The nodes, in the order of their registers.
    nodes: Vec<Node>,
    indices: HashMap<Reg, u32>,
}

impl Sweep {
    /// Returns the index of the node for `reg`, if it has one.
    fn index(&self, reg: Reg) -> Option<usize> {
        self.indices.get(&reg).map(|&index| index as usize)
    }

    /// Returns the index of the node for `scalar`. A constant has none.
    fn index_of_scalar(&self, scalar: Scalar) -> Option<usize> {
        self.index(scalar.reg()?)
    }
}

impl Lowering<'_> {
    /// Returns the operands through which a derivative can reach `reg`.
    fn operands_on_tape(&mut self, reg: Reg) -> SmallVec<[Reg; 2]> {
        if let Some(&original) = self.tape().aliases.get(&reg) {
            return smallvec::smallvec![original];
        }
        match self.tape().origins.get(&reg).copied() {
            Some(origin) => self.tape().calls[origin.call].operands[..].into(),
            None => self.builder.smooth_operands(reg),
        }
    }

    /// Finds the paths from `seeds` to `results` that do not pass through `held`. If one passes a
    /// call that has no derivative, this adds code that makes the formula fail.
    pub(super) fn sweep(&mut self, results: &[Scalar], seeds: &[Reg], held: &[Reg]) -> Sweep {
        let seeds: HashSet<Reg> = seeds.iter().copied().collect();
        // A seed is varied on its own, so the values that it was computed from do not count either.
        let leaves: HashSet<Reg> = held.iter().chain(&seeds).copied().collect();
        let mut sweep = Sweep::default();
        // Of the registers that lead to a result, keep those that a seed leads to.
        for reg in self.upstream_of(results, &leaves) {
            let mut edges = SmallVec::new();
            if !leaves.contains(&reg) {
                for (position, operand) in (0..).zip(self.operands_on_tape(reg)) {
                    if let Some(&node) = sweep.indices.get(&operand) {
                        edges.push(Edge { position, node });
                    }
                }
            }
            if !edges.is_empty() || seeds.contains(&reg) {
                sweep.indices.insert(reg, sweep.nodes.len() as u32);
                sweep.nodes.push(Node { reg, edges });
            }
        }
        self.cut_at_refused_calls(&mut sweep, results);
        sweep
    }

    /// Returns, in order, the registers on the tape that `results` are computed from, including
    /// their own. The search does not go past `leaves`.
    fn upstream_of(&mut self, results: &[Scalar], leaves: &HashSet<Reg>) -> Vec<Reg> {
        if self.is_exhausted() {
            return Vec::new();
        }
        let start = self.tape().start;
        let mut seen = HashSet::new();
        let mut found: Vec<Reg> = results.iter().filter_map(|result| result.reg()).collect();
        found.retain(|&reg| seen.insert(reg));
        let mut next = 0;
        while let Some(&reg) = found.get(next) {
            next += 1;
            if leaves.contains(&reg) {
                continue;
            }
            for operand in self.operands_on_tape(reg) {
                if operand >= start && seen.insert(operand) {
                    found.push(operand);
                }
            }
        }
        self.derivative_work += found.len();
        found.sort_unstable();
        found
    }

    /// Makes the formula fail at each call that has no derivative, and removes the edges that lead
    /// only to such calls.
    ///
    /// This goes from the results backwards. So the error names the last such call on a path, and
    /// no code is made for the derivatives before it.
    fn cut_at_refused_calls(&mut self, sweep: &mut Sweep, results: &[Scalar]) {
        let mut is_needed = vec![false; sweep.nodes.len()];
        for &result in results {
            if let Some(index) = sweep.index_of_scalar(result) {
                is_needed[index] = true;
            }
        }
        for (index, node) in sweep.nodes.iter_mut().enumerate().rev() {
            if !is_needed[index] {
                node.edges.clear();
            }
            // The differentiable operands of a call come first, so its last edge decides.
            if let Some(last) = node.edges.last()
                && let Some(origin) = self.tape().origins.get(&node.reg).copied()
                && self.refuse_unless_differentiable(origin.call, last.position as usize)
            {
                node.edges.clear();
            }
            for edge in &node.edges {
                is_needed[edge.node as usize] = true;
            }
        }
    }

    /// Adds a forward sweep. Returns the derivative of each of `results` in the direction that
    /// `seeds` gives, as a flow for each seed that changes.
    pub(super) fn forward(
        &mut self,
        sweep: &Sweep,
        seeds: &[(Reg, Flow)],
        results: &[Scalar],
    ) -> Vec<Scalar> {
        let mut flows: Vec<Option<Flow>> = vec![None; sweep.nodes.len()];
        for &(seed, flow) in seeds {
            if let Some(index) = sweep.index(seed) {
                flows[index] = Some(flow);
            }
        }
        for (index, node) in sweep.nodes.iter().enumerate() {
            let mut incoming: SmallVec<[(usize, Flow); 2]> = SmallVec::new();
            for edge in &node.edges {
                if let Some(flow) = flows[edge.node as usize] {
                    incoming.push((edge.position as usize, flow));
                }
            }
            if !incoming.is_empty() {
                flows[index] = self.flow_into(node.reg, &incoming);
            }
        }
        let derivative = |&result: &Scalar| {
            let flow = sweep.index_of_scalar(result).and_then(|index| flows[index]);
            self.builder.settled(flow)
        };
        results.iter().map(derivative).collect()
    }

    /// Returns the flow of `reg` in a forward sweep, given those of the operands at some positions.
    fn flow_into(&mut self, reg: Reg, incoming: &[(usize, Flow)]) -> Option<Flow> {
        self.derivative_work += incoming.len();
        // The derivative of a call takes the flows of all operands at once.
        if let Some(&origin) = self.tape().origins.get(&reg) {
            return Some(self.through_call(origin, incoming));
        }
        let mut total = None;
        for &(position, flow) in incoming {
            let part = self.builder.forward_along(reg, position, flow);
            self.builder.merge(&mut total, part);
        }
        total
    }

    /// Adds the forward sweeps for all `seeds` at once. Each node carries a flow only for the seeds
    /// that reach it, so the work follows the entries that are not zero.
    ///
    /// Returns, for each of `results`, the index of each seed that reaches it with the derivative.
    pub(super) fn sparse_forward(
        &mut self,
        sweep: &Sweep,
        seeds: &[Reg],
        results: &[Scalar],
    ) -> Vec<Vec<(u32, Scalar)>> {
        let mut flows: Vec<Vec<(u32, Flow)>> = vec![Vec::new(); sweep.nodes.len()];
        for (column, &seed) in (0..).zip(seeds) {
            if let Some(index) = sweep.index(seed) {
                flows[index].push((column, Flow::ONE));
            }
        }
        let mut uses = vec![0; sweep.nodes.len()];
        let edges = sweep.nodes.iter().flat_map(|node| &node.edges);
        let of_results = results.iter().filter_map(|&own| sweep.index_of_scalar(own));
        for index in edges.map(|edge| edge.node as usize).chain(of_results) {
            uses[index] += 1;
        }
        let mut arriving: Vec<(u32, (usize, Flow))> = Vec::new();
        for (index, node) in sweep.nodes.iter().enumerate() {
            if self.is_exhausted() {
                break;
            }
            arriving.clear();
            for edge in &node.edges {
                let (operand, position) = (edge.node as usize, edge.position as usize);
                arriving.extend(
                    flows[operand]
                        .iter()
                        .map(|&(column, flow)| (column, (position, flow))),
                );
                uses[operand] -= 1;
                if uses[operand] == 0 {
                    flows[operand] = Vec::new();
                }
            }
            arriving.sort_by_key(|&(column, _)| column);
            for group in arriving.chunk_by(|a, b| a.0 == b.0) {
                let incoming: SmallVec<[_; 2]> = group.iter().map(|&(_, own)| own).collect();
                let flow = self.flow_into(node.reg, &incoming);
                flows[index].extend(flow.map(|flow| (group[0].0, flow)));
            }
        }
        let row = |&result: &Scalar| {
            let flows = sweep
                .index_of_scalar(result)
                .map_or(&[][..], |index| &flows[index]);
            let entry = |&(column, flow)| (column, self.builder.settled(Some(flow)));
            flows.iter().map(entry).collect()
        };
        results.iter().map(row).collect()
    }

    /// Adds a reverse sweep. Returns the derivative of `result` by each of `seeds`.
    pub(super) fn reverse(&mut self, sweep: &Sweep, result: Scalar, seeds: &[Reg]) -> Vec<Scalar> {
        let flows = self.reverse_flows(sweep, result, seeds);
        let settled = flows.into_iter().map(|flow| self.builder.settled(flow));
        settled.collect()
    }

    /// Adds a reverse sweep from `result`, and returns the flow that arrives at each of `seeds`.
    pub(super) fn reverse_flows(
        &mut self,
        sweep: &Sweep,
        result: Scalar,
        seeds: &[Reg],
    ) -> Vec<Option<Flow>> {
        let mut flows: Vec<Option<Flow>> = vec![None; sweep.nodes.len()];
        if let Some(index) = sweep.index_of_scalar(result) {
            flows[index] = Some(Flow::ONE);
        }
        for (index, node) in sweep.nodes.iter().enumerate().rev() {
            let Some(flow) = flows[index] else { continue };
            let origin = self.tape().origins.get(&node.reg).copied();
            self.derivative_work += node.edges.len();
            for edge in &node.edges {
                let position = edge.position as usize;
                let total = &mut flows[edge.node as usize];
                if let Some(origin) = origin {
                    // A call has only a forward derivative, so each partial derivative takes one
                    // call of that.
                    let partial = self.through_call(origin, &[(position, Flow::ONE)]);
                    let value = self.builder.multiply(flow.value, partial.value);
                    self.builder.merge(total, Flow { value, ..flow });
                } else {
                    let ends = [node.reg, sweep.nodes[edge.node as usize].reg];
                    self.builder.backward_along(ends, position, flow, total);
                }
            }
        }
        let flow = |&seed: &Reg| sweep.index(seed).and_then(|index| flows[index]);
        seeds.iter().map(flow).collect()
    }
}
