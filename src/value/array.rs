//! The flat form of a list of numbers, booleans, vectors or points, or of such lists.

use std::hash::{BuildHasher, RandomState};

use super::shape::Shape;
use super::types::{Element, Ty};

/// The numbers in a cache line.
const LINE: usize = 8;

/// The numbers in a huge page of 2 MiB.
const HUGE_PAGE: usize = 1 << 18;

/// The spare numbers after the end of an array. They let a vector loop finish its last round in
/// place.
const PADDING: usize = 4 * LINE;

/// Returns a number that no other call is at all likely to return.
pub(crate) fn unique_number() -> u64 {
    RandomState::new().hash_one(0)
}

/// Returns how many numbers an array of `count` takes with its padding, and the count of numbers
/// at a multiple of which it starts in memory.
fn room_for(count: usize) -> (usize, usize) {
    let padded = count + PADDING;
    let whole_pages = padded.next_multiple_of(HUGE_PAGE);
    match count {
        ..PADDING => (count, 1),
        _ if padded < 2 * HUGE_PAGE => (padded, LINE),
        // The last page is huge too if that wastes little.
        _ if whole_pages - padded < padded / 16 => (whole_pages, HUGE_PAGE),
        _ => (padded, HUGE_PAGE),
    }
}

/// Asks the system to back a large buffer with huge pages. Touching it for the first time then
/// takes a few page faults, and not one for every 512 numbers.
#[cfg(all(target_os = "linux", feature = "jit"))]
#[allow(unsafe_code)]
fn ask_for_huge_pages(buffer: &[f64]) {
    const BYTES: usize = HUGE_PAGE * size_of::<f64>();
    let addresses = buffer.as_ptr_range();
    let start = addresses.start.addr().next_multiple_of(BYTES);
    let end = addresses.end.addr() / BYTES * BYTES;
    if start < end {
        let start_pointer = addresses.start.with_addr(start).cast_mut().cast();
        // SAFETY: the pages lie in the buffer, and the advice does not change what they hold.
        unsafe { libc::madvise(start_pointer, end - start, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(all(target_os = "linux", feature = "jit")))]
fn ask_for_huge_pages(_: &[f64]) {}

/// The scalars of all elements of a list, end to end, with the shape that groups them.
pub(crate) struct Array {
    element: Element,
    shape: Shape,
    buffer: Vec<f64>,
    /// The index in `buffer` of the first number, which starts a cache line unless the array is
    /// short.
    start: usize,
    stamp: u64,
}

impl Default for Array {
    fn default() -> Self {
        Self {
            element: Element::Number,
            shape: Shape::of_length(0),
            buffer: Vec::new(),
            start: 0,
            stamp: unique_number(),
        }
    }
}

impl Array {
    /// Makes an array from a copy of its numbers.
    pub fn new(element: Element, shape: &Shape, numbers: &[f64]) -> Self {
        let mut array = Self::default();
        array.overwrite(element, shape)[..numbers.len()].copy_from_slice(numbers);
        array
    }

    /// Returns the size in bytes that counts against the limit on values.
    pub fn weight_of(element: Element, shape: &Shape) -> usize {
        /// The weight of a list apart from its items, which is the size of a value.
        const LIST_BYTES: usize = 32;
        let element_bytes = element.width() * size_of::<f64>();
        let lists = shape.inner_list_count().saturating_mul(LIST_BYTES);
        lists.saturating_add(shape.element_count().saturating_mul(element_bytes))
    }

    /// Gives the array another type and shape, and returns its numbers and their padding for the
    /// caller to fill. It allocates only if the array must grow, or would waste most of its room.
    pub fn overwrite(&mut self, element: Element, shape: &Shape) -> &mut [f64] {
        if self.shape != *shape || self.element != element {
            let count = shape.element_count() * element.width();
            let (length, alignment) = room_for(count);
            let needed = length + alignment - 1;
            let is_new = !(needed..=4 * needed.max(1024)).contains(&self.buffer.len());
            if is_new {
                // The old buffer goes first, so that both never exist together.
                self.buffer = Vec::new();
                self.buffer = vec![0.0; needed];
            }
            let to_boundary = self
                .buffer
                .as_ptr()
                .align_offset(alignment * size_of::<f64>());
            self.start = to_boundary.min(alignment - 1);
            if is_new {
                ask_for_huge_pages(&self.buffer[self.start..][..length]);
            }
            self.element = element;
            self.shape.clone_from(shape);
        }
        self.stamp = self.stamp.wrapping_add(1);
        &mut self.buffer[self.start..]
    }

    pub fn element(&self) -> Element {
        self.element
    }

    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    pub fn ty(&self) -> Ty {
        Ty::Array(self.element, self.shape.rank() as u8)
    }

    /// Returns a number that changes whenever the numbers do, and that other arrays do not have.
    pub fn stamp(&self) -> u64 {
        self.stamp
    }

    pub fn numbers(&self) -> &[f64] {
        &self.padded()[..self.shape.element_count() * self.element.width()]
    }

    /// Returns the numbers, followed by any number of spare ones that mean nothing.
    pub fn padded(&self) -> &[f64] {
        &self.buffer[self.start..]
    }
}
