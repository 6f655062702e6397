/* The hot path in C. portable.py, spans.py and window.py have the same types and behaviour, and explain them.
 * It is one translation unit, so that a timed call is inlined from end to end.
 * The GIL is the only lock: nothing between finding room for a record and filling it can release it.
 * It reads some of the interpreter's own fields, so setup.py builds it only for the versions that it was tested on. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <structmember.h>
#include <pthread.h>

/* The tests define PLAIN_POSIX, to run on Linux what other systems get. */
#if defined(__linux__) && !defined(PLAIN_POSIX)
#define USES_LINUX
#endif

/* setup.py defines these fields and the other constants in capitals, from model/record.py and storage/layout.py. */
typedef struct { RECORD_FIELDS } Record;

#define INLINE inline __attribute__((always_inline))
#define METHOD(name, function, flags) {name, (PyCFunction)(void (*)(void))function, flags, NULL}
#define TYPE(name, prefix) \
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "timingkit.recording._native." #name, .tp_basicsize = sizeof(name), \
    .tp_dealloc = (destructor)prefix##_dealloc
/* None has tp_clear: as with tuples, any cycle also passes through a mutable object that breaks it. */
#define GC_TYPE(name, prefix) TYPE(name, prefix), .tp_traverse = (traverseproc)prefix##_traverse
#define GC_FLAGS (Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC)

static int enabled = 1;
static volatile double *epoch; /* as in clocks.py */
static PyObject *follow_the_wall_clock;
static PyObject *done; /* an awaitable that is already complete */
static PyObject *notice_fork;
static volatile char own_flag = 1, *same_process = &own_flag;

/* For the types that pass for something else, and keep only a few attributes of their own. `names` ends in NULL. */
static int is_one_of(PyObject *name, const char *const *names) {
    while (*names && PyUnicode_CompareWithASCIIString(name, *names) != 0) names++;
    return *names != NULL;
}

#include "clock.h"
#include "records.h"
#include "window.h"
#include "probe.h"
#include "context.h"
#include "calls.h"
#include "span.h"
#include "stack.h"
#include "coroutine.h"
#include "callable.h"
#include "tracing.h"

static void mark_fork(void) { *same_process = 0; }

static PyObject *configure(PyObject *module, PyObject *args) {
    PyObject *follow, *awaitable, *flag, *notice;
    Py_buffer times, page; /* Neither is released, so that their memory stays. */
    if (!PyArg_ParseTuple(args, "w*OOOO", &times, &follow, &awaitable, &flag, &notice)) return NULL;
    epoch = times.buf;
    Py_XSETREF(follow_the_wall_clock, Py_NewRef(follow));
    Py_XSETREF(done, Py_NewRef(awaitable));
    Py_XSETREF(notice_fork, Py_NewRef(notice));
    if (PyObject_CheckBuffer(flag)) {
        if (PyObject_GetBuffer(flag, &page, PyBUF_WRITABLE) < 0) return NULL;
        same_process = page.buf;
    }
    Py_RETURN_NONE;
}

static PyObject *set_enabled(PyObject *module, PyObject *on) {
    enabled = on == Py_True;
    Py_RETURN_NONE;
}

static PyObject *uses_counter(PyObject *module, PyObject *unused) {
    fine_ns();
    return PyBool_FromLong(counter.trusted_for != 0);
}

/* The state is all static, so another interpreter would share it with the main one. */
static int start_module(PyObject *module) {
    if (PyInterpreterState_Get() != PyInterpreterState_Main())
        return PyErr_SetString(PyExc_ImportError, "this is a subinterpreter"), -1;
    PyTypeObject *types[] = {&WindowType, &ProbeType, &CallType, &HolderType,
                             &SpanType, &SpanMethodType, &TimedCoroutineType, &TimedCallableType, &WatchType};
    for (size_t i = 0; i < Py_ARRAY_LENGTH(types); i++) if (PyModule_AddType(module, types[i]) < 0) return -1;
    if (PyModule_AddIntConstant(module, "has_spare_stacks", HAS_SPARE_STACKS) < 0) return -1;
    if (variable) return 0; /* It has been imported before. */
    if (fit_span_method("__enter__") < 0 || fit_span_method("__exit__") < 0) return -1;
    if (!(variable = PyContextVar_New("timingkit_call", NULL))) return -1;
    start_clock();
    pthread_atfork(NULL, NULL, mark_fork);
    return 0;
}

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "timingkit.recording._native",
    .m_slots = (PyModuleDef_Slot[]){{Py_mod_exec, start_module}, {0}},
    .m_methods = (PyMethodDef[]){
        METHOD("configure", configure, METH_VARARGS),
        METHOD("set_enabled", set_enabled, METH_O),
        METHOD("uses_counter", uses_counter, METH_NOARGS),
        METHOD("note_collection", note_collection, METH_FASTCALL),
        METHOD("range_of_ends", range_of_ends, METH_O),
        METHOD("sums_by_code", sums_by_code, METH_O),
        METHOD("innermost_probe", innermost_probe, METH_NOARGS),
        METHOD("trace", trace, METH_O),
        METHOD("set_handler", set_handler, METH_VARARGS),
        MONITORING_METHODS
        {NULL}},
};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&definition); }
