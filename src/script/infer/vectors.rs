//! Finds the [counted loops](CountedLoop) that can take several iterations at once, in vectors.
//!
//! Such a loop has no branch, and only does arithmetic on the items of arrays of floats. No register
//! carries a value from one iteration to the next. Whether an array does is known only when the loop
//! starts, so the native code checks that then.

use hashbrown::HashMap;

use super::loops::{CountedLoop, LoopNode, Variation};
use super::{Kind, Node};
use crate::script::{Binary, Method, Op, Operand, Unary};

/// The most nodes in such a loop. The checks compare each store with each other access.
const LONGEST_LOOP: usize = 80;

/// What a node does in a loop over vectors.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It tests the counter or jumps, which the loop over vectors does in its own way.
    Control,
    /// Its result is the same in all iterations.
    Invariant,
    /// It gives an integer that is linear in the counter.
    Index,
    /// It reads or writes the item at such an index.
    Access,
    /// It reads the same item in all iterations.
    FixedRead,
    Arithmetic,
}

/// Returns the role of each node of a loop, if the loop can run on vectors.
pub(crate) fn roles(counted: &CountedLoop, method: &Method, nodes: &[Node]) -> Option<Vec<Role>> {
    let counter = counted.counter;
    if !counter.rises || counted.nodes.len() > LONGEST_LOOP {
        return None;
    }
    // This has the role of the node that has last written each register. Until an iteration does,
    // the register holds a value from the one before, which is of no use.
    let mut writers = HashMap::new();
    for member in &counted.nodes {
        let instruction = method.code[nodes[member.node].position];
        writers.extend(
            instruction
                .has_result()
                .then_some((instruction.to as usize, Role::Control)),
        );
    }
    writers.insert(counter.register as usize, Role::Index);

    let mut roles = Vec::new();
    for (index, &LoopNode { node, variation }) in counted.nodes.iter().enumerate() {
        let (node, instruction) = (&nodes[node], method.code[nodes[node].position]);
        let writer = |input: &Operand| {
            let found = input
                .as_register()
                .and_then(|register| writers.get(&register));
            found.copied().unwrap_or(Role::Invariant)
        };
        let inputs: Vec<Role> = instruction.inputs().iter().map(writer).collect();
        let is_number = |position: usize| {
            !matches!(inputs[position], Role::Control | Role::Index)
                && matches!(node.inputs[position], Kind::Float | Kind::Int)
        };
        let has_floats =
            || matches!(node.inputs[0], Kind::Array(ty) if Kind::of_item(ty) == Kind::Float);
        let gives_float = node
            .next
            .first()
            .is_some_and(|edge| edge.kind == Kind::Float);
        let role = match (variation, instruction.op) {
            _ if index == counter.comparison || index == counter.comparison + 1 => Role::Control,
            (_, Op::Loop(_)) => Role::Control,
            (Variation::Invariant, _) => Role::Invariant,
            (Variation::Linear, _) => Role::Index,
            (Variation::Item, Op::Item) if has_floats() && inputs[1] == Role::Index => Role::Access,
            (Variation::Item, Op::Item) if has_floats() => Role::FixedRead,
            (Variation::Item, Op::SetItem)
                if has_floats() && inputs[1] == Role::Index && is_number(2) =>
            {
                Role::Access
            }
            (Variation::Unknown, op)
                if is_arithmetic(op) && gives_float && (0..inputs.len()).all(is_number) =>
            {
                Role::Arithmetic
            }
            _ => return None,
        };
        writers.extend(
            instruction
                .has_result()
                .then_some((instruction.to as usize, role)),
        );
        roles.push(role);
    }
    roles.contains(&Role::Access).then_some(roles)
}

fn is_arithmetic(op: Op) -> bool {
    use Binary::{Add, Divide, Multiply, Subtract};
    matches!(
        op,
        Op::Move | Op::Unary(Unary::Negate) | Op::Binary(Add | Subtract | Multiply | Divide)
    )
}
