/* The hot path in C. portable.py, spans.py and window.py have the same types and behaviour, and explain them.
 * It is one translation unit, so that a timed call is inlined from end to end.
 * The GIL is the only lock: nothing between finding room for a record and filling it can release it. So the module does
 * not declare itself safe without one, and a free-threaded Python turns the GIL on to import it. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <structmember.h>
#include <pthread.h>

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

/* By judgement: starting a task or a thread, and waiting for it, takes longer than the first. */
#define BRIEF_NS 20000
#define PUBLISHED_CALLS 1000    /* at first, and at most */
#define NS_FOR_A_PUBLISHED_CALL 2000 /* of one that was not brief, which may only have been interrupted */

static int enabled = 1;
static double epoch_offset;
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

static void mark_fork(void) { *same_process = 0; }

static PyObject *configure(PyObject *module, PyObject *args) {
    PyObject *awaitable, *flag, *notice;
    static Py_buffer page;
    if (!PyArg_ParseTuple(args, "dOOO", &epoch_offset, &awaitable, &flag, &notice)) return NULL;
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

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "timingkit.recording._native", NULL, -1,
    (PyMethodDef[]){
        METHOD("configure", configure, METH_VARARGS),
        METHOD("set_enabled", set_enabled, METH_O),
        METHOD("uses_counter", uses_counter, METH_NOARGS),
        METHOD("note_collection", note_collection, METH_FASTCALL),
        METHOD("range_of_ends", range_of_ends, METH_O),
        METHOD("sums_by_code", sums_by_code, METH_O),
        {NULL}},
};

PyMODINIT_FUNC PyInit__native(void) {
    PyTypeObject *types[] = {&WindowType, &ProbeType, &CallType, &HolderType,
                             &SpanType, &SpanMethodType, &TimedCoroutineType, &TimedCallableType};
    PyObject *module = PyModule_Create(&definition);
    for (size_t i = 0; module && i < Py_ARRAY_LENGTH(types); i++)
        if (PyModule_AddType(module, types[i]) < 0) Py_CLEAR(module);
    if (module && (fit_span_method("__enter__") < 0 || fit_span_method("__exit__") < 0)) Py_CLEAR(module);
    if (module && !(variable = PyContextVar_New("timingkit_call", NULL))) Py_CLEAR(module);
    start_clock();
    pthread_atfork(NULL, NULL, mark_fork);
    return module;
}
