//! Compiles the specialisations of a script to machine code, with Cranelift.
//!
//! # The calling convention
//!
//! A native method takes the address of the [`Frame`](super::layout::Frame), the depth of calls
//! that is still allowed, its fuel, and then its arguments. It returns two or three values:
//!
//! 1. the fuel that is left, or [`FAILED`];
//! 2. its result, as 64 bits;
//! 3. the index of the result's kind, if the method can return more than one kind.
//!
//! Fuel is a portion of the budget of steps that native code counts down in a register. The portion
//! is small, because the interrupt flag is read only when more fuel is fetched.
//!
//! # Handing over
//!
//! Native code hands everything that it does not do itself over to the interpreter: making an
//! array, calling a method that is not native, and running an instruction that is about to fail.
//! Every error is therefore defined in one place, and is the same in both engines.

mod arithmetic;
mod arrays;
mod calls;
mod control;
mod emit;
mod loops;
mod vectors;

use std::cell::RefCell;

use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{AbiParam, Signature};
use cranelift_codegen::isa::CallConv;
use hashbrown::HashMap;
use smallvec::SmallVec;

use super::infer::{Analysis, Kind, Specialisation, SpecialisationId};
use super::layout::WORD;
use super::{ClassId, MethodId, Program};
use crate::engine::jit::pages::Placed;
use crate::engine::jit::{Batch, target};

/// The most steps that native code takes from the budget at a time.
pub(crate) const MOST_FUEL: u64 = 1 << 14;

/// The value that is returned in place of the fuel after a failure.
pub(crate) const FAILED: i64 = -1;

/// The stack space to allow for a call beyond its frame and its arguments, for the return address,
/// the frame pointer and alignment.
const CALL_OVERHEAD_BYTES: usize = 32;

/// The function through which native code hands a task over to the interpreter. It returns new
/// fuel, or [`FAILED`].
///
/// The buffer holds the inputs, with each array as its heap index. It gets the result and the index
/// of the result's kind.
pub(crate) type HandOver = unsafe extern "C" fn(
    frame: *mut (),
    task: &Task,
    buffer: *mut u64,
    depth: usize,
    fuel: u64,
) -> i64;

/// The function through which Rust calls a native method. It returns the fuel that is left, or
/// [`FAILED`].
///
/// The buffer holds the arguments. It gets the result and the index of the result's kind.
pub(crate) type MethodEntry =
    unsafe extern "C" fn(frame: *mut (), depth: usize, fuel: u64, buffer: *mut u64) -> i64;

/// Describes what one place in native code hands over to the interpreter.
pub(crate) struct Task {
    pub method: MethodId,
    /// The class of the receiver.
    pub class: ClassId,
    /// The position of the instruction to run, or `None` to run the whole method.
    pub position: Option<usize>,
    /// The kinds of the words in the buffer.
    pub inputs: SmallVec<[Kind; 4]>,
    /// The kinds that the result can have. There are none if the result is not used.
    pub results: SmallVec<[Kind; 2]>,
    /// True if native code has found that the instruction fails, or that its callee has failed.
    pub fails: bool,
}

/// The two ways into the code of a method.
#[derive(Clone, Copy)]
pub(crate) struct Addresses {
    /// The address that other native methods call.
    pub body: usize,
    /// The address of the method's [`MethodEntry`].
    pub entry: usize,
}

/// Methods that were compiled together. This owns their code and the tasks that the code points to.
pub(crate) struct Methods {
    /// The addresses of the methods, in the order in which they were asked for.
    pub addresses: Vec<Addresses>,
    /// The most stack that a call of one of the methods takes.
    pub frame_bytes: usize,
    /// The disassembly, if it was asked for.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub listing: String,
    _memory: Placed,
    #[expect(clippy::vec_box, reason = "the code has their addresses")]
    _tasks: Vec<Box<Task>>,
}

/// The parts of a script that its native code is made from, or refers to.
pub(crate) struct Context<'a> {
    pub program: &'a Program,
    pub analysis: &'a Analysis,
    /// Returns the address of the body of a method that was compiled in an earlier batch.
    pub earlier: &'a dyn Fn(SpecialisationId) -> Option<usize>,
    pub hand_over: HandOver,
}

/// The state that the methods of one batch share while they are compiled.
struct Environment<'a> {
    context: &'a Context<'a>,
    /// For each method in the batch, the index of its body among the functions of the batch.
    body_indices: HashMap<SpecialisationId, usize>,
    #[expect(clippy::vec_box, reason = "the code has their addresses")]
    tasks: RefCell<Vec<Box<Task>>>,
}

/// One of the two functions that are emitted for each method.
#[derive(Clone, Copy)]
enum Part {
    Body,
    Entry,
}

/// Compiles `methods`, none of which may have an obstacle, or returns the reason why that failed. A
/// call of a method that is neither among them nor in an earlier batch is handed over.
pub(crate) fn compile(
    context: &Context,
    methods: &[SpecialisationId],
    with_listing: bool,
) -> Result<Methods, String> {
    let mut batch = Batch::for_machine(target::host_optimising()?);
    batch.listing = with_listing.then(String::new);

    let mut functions = Vec::new();
    let mut signatures = Vec::new();
    let mut body_indices = HashMap::new();
    for &id in methods {
        body_indices.insert(id, functions.len());
        functions.extend([(id, Part::Body), (id, Part::Entry)]);
        signatures.push(body_signature(&context.analysis[id]));
        signatures.push(entry_signature(batch.isa.default_call_conv()));
    }
    let environment = Environment {
        context,
        body_indices,
        tasks: RefCell::default(),
    };
    // No frame is too large here, because the depth that a call is allowed follows from the room on
    // the stack and from `frame_bytes`.
    let largest_frame = usize::MAX;
    let ids = batch.define(
        &signatures,
        largest_frame,
        &|isa, ids, index, out, scratch| {
            let (method, part) = functions[index];
            control::function(isa, &environment, ids, method, part, out, scratch);
        },
    )?;

    let code = batch.image.link()?;
    let addresses = ids
        .chunks(2)
        .map(|pair| Addresses {
            body: code.address(pair[0]),
            entry: code.address(pair[1]),
        })
        .collect();
    let argument_count = |&id: &SpecialisationId| context.analysis[id].signature.arguments.len();
    let most_arguments = methods.iter().map(argument_count).max().unwrap_or(0);
    Ok(Methods {
        addresses,
        frame_bytes: batch.largest_frame + WORD * most_arguments + CALL_OVERHEAD_BYTES,
        listing: batch.listing.unwrap_or_default(),
        _memory: code.memory,
        _tasks: environment.tasks.into_inner(),
    })
}

/// Returns the signature by which native methods call one another.
fn body_signature(specialisation: &Specialisation) -> Signature {
    // The frame, the depth and the fuel come before the arguments.
    let mut params = vec![AbiParam::new(I64); 3];
    for &kind in &specialisation.signature.arguments {
        params.push(AbiParam::new(if kind == Kind::Float { F64 } else { I64 }));
    }
    let return_count = if specialisation.returns.len() > 1 {
        3
    } else {
        2
    };
    Signature {
        params,
        returns: vec![AbiParam::new(I64); return_count],
        call_conv: CallConv::Tail,
    }
}

/// Returns the signature of a [`MethodEntry`].
fn entry_signature(call_conv: CallConv) -> Signature {
    Signature {
        params: vec![AbiParam::new(I64); 4],
        returns: vec![AbiParam::new(I64)],
        call_conv,
    }
}
