//! Call sites. Every operation that can fail, or that is not arithmetic on scalars, is one.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Budget, Cell, Delivery, Fault, LoopCall};
use crate::error::{Error, ErrorKind, Result};
use crate::options::Limits;
use crate::source::Location;
use crate::value::{Ty, Value};

/// An argument of a call. It is borrowed if it exists as a `Value` already.
pub(crate) type Argument<'a> = Cow<'a, Value>;

/// The place of one argument. Operands in registers take the next ones from the call's list.
#[derive(Clone)]
pub(crate) enum Operand {
    /// A numeric value, in one scalar register for each of its coordinates.
    Scalars(Ty),
    /// A list of this many numbers, each in a scalar register.
    Numbers(u32),
    /// One value register.
    Register,
    Constant(Value),
    Cell(Cell),
    /// All slots, as a list of numbers. Only [`Callee::Loops`] takes this.
    Slots,
    /// Code that the callee may run: it starts at this label, and ends by returning a value.
    Deferred(super::Label),
}

/// Evaluates the deferred argument at an index.
pub(crate) type Evaluate<'a> = &'a mut dyn FnMut(usize) -> Result<Value>;

/// The function that a site calls.
#[derive(Clone)]
#[expect(clippy::type_complexity)]
pub(crate) enum Callee {
    /// The function of the program with this index.
    Function(u32),
    /// Gives its argument back, if that is of the site's type.
    Identity,
    /// Puts its argument in a value register. Unlike `Identity`, it cannot fail.
    Box,
    Builtin(fn(&[Argument], &Limits) -> Result<Value>),
    Closure(Arc<dyn Fn(&[Argument], &Limits) -> Result<Value> + Send + Sync>),
    /// A host function of numbers, which native code calls directly.
    Typed(Arc<dyn TypedCall>),
    /// A host function that gets the number of its arguments, and a way to evaluate them.
    Lazy(Arc<dyn Fn(usize, Evaluate) -> Result<Value> + Send + Sync>),
    /// A method of a script, which spends from the budget of the request.
    Script(Arc<dyn ScriptCall>),
    /// Gives the next random number of the sequence that follows the seed.
    Draw,
    /// Runs vector loops.
    Loops(Arc<LoopCall>),
    /// Takes a list and deferred code, runs the code for each item, and gives the list of what that
    /// yields. The location is of what kept the code from being a vector loop.
    Each(#[cfg_attr(not(feature = "cli"), allow(dead_code))] Location),
    /// Gives the current item of the innermost `Each`.
    Item,
    /// Puts its argument in a cell.
    Store(Cell),
    /// Ends the current failure, and stores its error under the number of a variable.
    Catch(u32),
    /// Fails with the error that is stored under the number of a variable.
    Rethrow(u32),
}

/// One call in a program.
#[derive(Clone)]
pub(crate) struct Site {
    pub callee: Callee,
    pub operands: Box<[Operand]>,
    /// The type of the result, if there is one. Any other type at run time is an error. A numeric
    /// result arrives in scalar registers, and any other in a value register.
    pub result: Option<Ty>,
    /// Set if the outcome depends only on the operands, and on any variables that a user function
    /// reads.
    pub is_pure: bool,
    pub location: Location,
}

impl Site {
    /// Says whether the call itself stores to slots, as the loop of some like formulas does.
    #[cfg(feature = "jit")]
    pub fn stores_slots(&self) -> bool {
        use super::Delivery::{Row, Slots};
        matches!(&self.callee, Callee::Loops(call) if matches!(call.delivery, Slots(_) | Row(_)))
    }

    /// Returns the callee, if it is a method of a script from numbers to a number.
    #[inline]
    pub fn script_of_numbers(&self) -> Option<&dyn ScriptCall> {
        let Callee::Script(script) = &self.callee else {
            return None;
        };
        let takes_numbers = self
            .operands
            .iter()
            .all(|operand| matches!(operand, Operand::Scalars(Ty::Number)));
        (takes_numbers && self.result == Some(Ty::Number)).then_some(&**script)
    }

    /// Says whether only the interpreter can make the call, because it makes a value that is not
    /// numeric or evaluates its arguments itself.
    pub fn is_dynamic(&self) -> bool {
        self.result.is_some_and(|ty| !ty.is_numeric())
            || match &self.callee {
                Callee::Loops(call) => matches!(call.delivery, Delivery::Cells(_)),
                Callee::Lazy(_) | Callee::Store(_) => true,
                _ => false,
            }
    }
}

/// Returns the error for a value that turns out at run time to have the wrong type.
pub(crate) fn mismatch(wanted: Ty, found: Ty) -> Error {
    Error::new(
        ErrorKind::Type,
        format!(
            "wrong type: expected {}, but this is {}",
            wanted.in_words(),
            found.in_words()
        ),
    )
}

/// A host closure from numbers to a number. It reports an error or a panic through the fault.
pub(crate) trait TypedCall: Send + Sync {
    fn call(&self, site: &Site, fault: &mut Fault, arguments: &[f64]) -> f64;

    /// Returns the address of an `extern "C" fn(&Self, &Site, &mut Fault, f64, ...) -> f64` that
    /// calls the closure.
    #[cfg(feature = "jit")]
    fn native_entry(&self) -> usize;
}

/// A method of a script. Each call is made on a new object of its class.
pub(crate) trait ScriptCall: Send + Sync {
    /// Returns the type of the result for arguments of these types.
    fn result(&self, arguments: &[Ty]) -> Ty;

    fn call(&self, budget: &mut Budget, arguments: &[Argument]) -> Result<Value>;

    fn call_on_numbers(&self, budget: &mut Budget, numbers: &[f64]) -> Result<f64>;
}
