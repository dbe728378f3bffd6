//! Lends a frame's bytes through the buffer protocol.

#![allow(unsafe_code)]

use std::any::Any;
use std::ffi::c_int;
use std::sync::Arc;
use std::{hint, mem, thread};

use crossfence::{HostMemory, Layout};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};
use pyo3::{ffi, intern};

/// Bytes that stay mapped, and out of their sender's hands, until Python frees this object.
///
/// It has no `close`: NumPy keeps a reference to the object, not to the buffer that it was given.
#[pyclass(frozen, module = "crossfence._native")]
pub struct Memory {
    _owner: Arc<dyn Any + Send + Sync>,
    address: usize,
    len: usize,
    is_writable: bool,
    /// The offset and the stride of each.
    #[pyo3(get)]
    planes: Vec<(u64, u64)>,
}

/// Where a frame's bytes are.
pub struct Span {
    address: usize,
    len: usize,
    planes: Vec<(u64, u64)>,
}

impl Span {
    pub fn of(memory: &HostMemory) -> Self {
        Self::new(memory.as_ptr(), memory.layout())
    }

    fn new(start: *const u8, layout: &Layout) -> Self {
        let planes = layout.planes().iter().map(|plane| (plane.offset, plane.stride)).collect();
        Self { address: start.expose_provenance(), len: layout.size() as usize, planes }
    }
}

impl Memory {
    /// # Safety
    ///
    /// `owner` keeps `span` mapped for as long as it lives, and writable if `is_writable`.
    pub unsafe fn new(owner: Arc<dyn Any + Send + Sync>, span: Span, is_writable: bool) -> Self {
        let Span { address, len, planes } = span;
        Self { _owner: owner, address, len, is_writable, planes }
    }

    /// Lends a copy, read-only.
    pub fn copied(bytes: Vec<u8>, layout: &Layout) -> Self {
        let span = Span { len: bytes.len(), ..Span::new(bytes.as_ptr(), layout) };
        // SAFETY: moving a vector leaves its bytes where they are.
        unsafe { Self::new(Arc::new(bytes), span, false) }
    }
}

#[pymethods]
impl Memory {
    unsafe fn __getbuffer__(
        this: Bound<'_, Self>,
        view: *mut ffi::Py_buffer,
        flags: c_int,
    ) -> PyResult<()> {
        let Self { address, len, is_writable, .. } = *this.get();
        let (start, read_only) = (std::ptr::with_exposed_provenance_mut(address), !is_writable);
        // SAFETY: Python passes a valid `view`, which gets a reference to `this`, and so keeps the
        // bytes mapped. The call refuses to lend read-only bytes for writing.
        let status = unsafe {
            // What a failure must leave.
            (*view).obj = std::ptr::null_mut();
            ffi::PyBuffer_FillInfo(view, this.as_ptr(), start, len as _, read_only.into(), flags)
        };
        check(this.py(), status)
    }
}

/// A base class whose buffer is that of the attribute `array`. Python 3.11 has no `__buffer__`.
#[pyclass(frozen, subclass, module = "crossfence._native")]
pub struct Exporter;

#[pymethods]
impl Exporter {
    #[new]
    #[pyo3(signature = (*args))]
    fn new(args: &Bound<'_, PyTuple>) -> Self {
        _ = args;
        Self
    }

    unsafe fn __getbuffer__(
        this: Bound<'_, Self>,
        view: *mut ffi::Py_buffer,
        flags: c_int,
    ) -> PyResult<()> {
        // SAFETY: Python passes a valid `view`. This is what a failure must leave in it.
        unsafe { (*view).obj = std::ptr::null_mut() };
        let array = property(&this, intern!(this.py(), "array"))?;
        // SAFETY: Python passes a valid `view`. It gets a reference to the array, which is what
        // Python later gives it back to.
        check(this.py(), unsafe { ffi::PyObject_GetBuffer(array.as_ptr(), view, flags) })
    }
}

/// Gets an attribute that runs Python code.
///
/// At exit, Python before 3.14 ends a daemon thread by unwinding it, and on reaching Rust that aborts
/// the process. So the thread stops here for good instead, as it does in later versions.
fn property<'py>(
    object: &Bound<'py, PyAny>,
    name: &Bound<'py, PyString>,
) -> PyResult<Bound<'py, PyAny>> {
    type Object = *mut ffi::PyObject;
    type Plain = unsafe extern "C" fn(Object, Object) -> Object;
    type Unwinding = unsafe extern "C-unwind" fn(Object, Object) -> Object;

    struct Stop;
    impl Drop for Stop {
        fn drop(&mut self) {
            loop {
                thread::park();
            }
        }
    }

    // Hidden from the optimiser, which would take the binding's word that it never unwinds.
    let get = hint::black_box(ffi::PyObject_GetAttr as Plain);
    let stop = Stop;
    // SAFETY: the two types of function are called alike, and both objects are alive.
    let found = unsafe { mem::transmute::<Plain, Unwinding>(get)(object.as_ptr(), name.as_ptr()) };
    mem::forget(stop);
    // SAFETY: it is a new reference, or null with an exception set.
    unsafe { Bound::from_owned_ptr_or_err(object.py(), found) }
}

fn check(py: Python<'_>, status: c_int) -> PyResult<()> {
    if status == 0 { Ok(()) } else { Err(PyErr::fetch(py)) }
}
