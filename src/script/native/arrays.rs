//! Emits the operations on arrays, whose [layout](crate::script::layout) the interpreter shares.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};

use super::emit::{Emitter, type_of};
use crate::script::infer::Kind;
use crate::script::layout::{HEADER_WORDS, HEAP_INDEX_WORD, LENGTH_WORD, ROW_WORDS, WORD};

/// The offset in bytes of the length of an array.
const LENGTH: usize = WORD * LENGTH_WORD;
/// The offset in bytes of the first item of an array.
pub(super) const ITEMS: usize = WORD * HEADER_WORDS;

impl Emitter<'_> {
    /// Loads the index by which the interpreter knows an array.
    pub fn heap_index(&mut self, array: Value) -> Value {
        self.load(array, WORD * HEAP_INDEX_WORD)
    }

    /// Loads the length of an array, and fails if the array is `null`.
    pub fn length(&mut self, array: Value) -> Value {
        let null = self.null();
        let is_null = self.builder.ins().icmp(IntCC::Equal, array, null);
        self.fail_if(is_null);
        self.load(array, LENGTH)
    }

    /// Loads an item of the kind `item`.
    pub fn item(&mut self, array: Value, index: Value, item: Kind) -> Value {
        let address = self.item_address(array, index, item);
        let flags = MemFlagsData::trusted();
        match item {
            Kind::Boolean => self.builder.ins().uload8(I64, flags, address, ITEMS as i32),
            _ => self
                .builder
                .ins()
                .load(type_of(item), flags, address, ITEMS as i32),
        }
    }

    /// Stores `value` in an array whose items have the kind `item`.
    pub fn set_item(&mut self, array: Value, index: Value, value: Value, item: Kind) {
        let address = self.item_address(array, index, item);
        match item {
            Kind::Boolean => {
                self.builder
                    .ins()
                    .istore8(MemFlagsData::trusted(), value, address, ITEMS as i32);
            }
            Kind::Float => {
                let value = self.float(value);
                self.store(value, address, ITEMS);
            }
            Kind::Array(_) => {
                self.store(value, address, ITEMS);
                let heap_index = self.heap_index(value);
                self.store(heap_index, address, ITEMS + WORD);
            }
            _ => self.store(value, address, ITEMS),
        }
    }

    /// Checks an index, and returns the address of its item minus [`ITEMS`]. The load or store adds
    /// that offset for free.
    pub fn item_address(&mut self, array: Value, index: Value, item: Kind) -> Value {
        let index = self.checked_index(array, index);
        let item_bytes = match item {
            Kind::Boolean => 1,
            Kind::Array(_) => WORD * ROW_WORDS,
            _ => WORD,
        };
        let shift = self.int(item_bytes.ilog2().into());
        let offset = self.builder.ins().ishl(index, shift);
        self.builder.ins().iadd(array, offset)
    }

    /// Returns `index` as an integer. Fails if it has a fraction or is out of bounds.
    pub fn checked_index(&mut self, array: Value, mut index: Value) -> Value {
        if self.is_float(index) {
            let whole = self.builder.ins().fcvt_to_sint_sat(I64, index);
            let rounded = self.float(whole);
            let has_fraction = self.builder.ins().fcmp(FloatCC::NotEqual, rounded, index);
            self.fail_if(has_fraction);
            index = whole;
        }
        // The length never changes, and its value is used only here, where the array is alive.
        // Cranelift may therefore move the load out of a loop.
        let flags = MemFlagsData::trusted().with_readonly().with_can_move();
        let length = self.builder.ins().load(I64, flags, array, LENGTH as i32);
        // An unsigned comparison also catches a negative index.
        let is_outside = self
            .builder
            .ins()
            .icmp(IntCC::UnsignedGreaterThanOrEqual, index, length);
        self.fail_if(is_outside);
        index
    }
}
