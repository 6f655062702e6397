/* The hot path in C. portable.py has the same types and behaviour, and explains them.
 * The GIL is the only lock: nothing between growing the buffer and filling it can release it. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <structmember.h>
#include <pthread.h>
#include <time.h>

#define STACK_MARGIN (64 * 1024)

typedef struct { RECORD_FIELDS } Record; /* setup.py defines these and NO_USER, from model/record.py */
typedef struct { int64_t began, fine; } Mark; /* fine is 0 when the fine clock was not read */

static int enabled = 1;
static double epoch_offset;
static PyObject *done; /* an awaitable that is already complete */
static uint64_t random_state = 0x9E3779B97F4A7C15u;
static PyTypeObject ProbeType, SpanType, TimedCallableType;

static inline int64_t read_ns(clockid_t clock) {
    struct timespec t;
    clock_gettime(clock, &t);
    return (int64_t)t.tv_sec * 1000000000 + t.tv_nsec;
}

/* True on one call in 16, in no pattern that a program could fall in step with. */
static inline int spot_check_due(void) {
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return random_state >> 60 == 0;
}

/* ---- Probe ---- */

typedef struct {
    PyObject_HEAD
    PyObject *channel, *buffer, *spill;
    Py_ssize_t limit;
    unsigned int code;
    int clock;
} Probe;

/* Runs with the timed code's exception, if any, set aside. Only an interrupt such as Ctrl-C gets out. */
static int spill(Probe *self) {
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    PyObject *result = PyObject_CallNoArgs(self->spill);
    if (!result && !PyErr_ExceptionMatches(PyExc_RecursionError) && !PyErr_ExceptionMatches(PyExc_MemoryError)) {
        Py_XDECREF(type);
        Py_XDECREF(value);
        Py_XDECREF(traceback);
        return -1;
    }
    Py_XDECREF(result);
    PyErr_Restore(type, value, traceback);
    return 0;
}

static inline int append(Probe *self, const Record *record) {
    Py_ssize_t used = PyByteArray_GET_SIZE(self->buffer), size = used + (Py_ssize_t)sizeof(Record);
    if (PyByteArray_Resize(self->buffer, size) < 0) return -1;
    memcpy(PyByteArray_AS_STRING(self->buffer) + used, record, sizeof(Record));
    return size >= self->limit ? spill(self) : 0;
}

static inline Mark begin(Probe *self) {
    Mark mark = {0, 0};
    if (self->clock != CLOCK_MONOTONIC && (self->clock != CLOCK_MONOTONIC_COARSE || spot_check_due()))
        mark.fine = read_ns(CLOCK_MONOTONIC);
    mark.began = read_ns(self->clock);
    return mark;
}

static inline int finish(Probe *self, Mark mark, int ok) {
    int64_t elapsed = read_ns(self->clock) - mark.began;
    Record record = {.start = mark.began * 1e-9 + epoch_offset, .duration = elapsed / 1e9, .detail = Py_NAN,
                     .code = self->code + !ok, .user = NO_USER};
    if (mark.fine) {
        if (self->clock == CLOCK_MONOTONIC_COARSE) record.detail = (read_ns(CLOCK_MONOTONIC) - mark.fine) / 1e9;
        else record.start = mark.fine * 1e-9 + epoch_offset;
    }
    return append(self, &record);
}

static PyObject *probe_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    PyObject *channel, *buffer, *on_full;
    unsigned int code;
    int clock;
    if (!PyArg_ParseTuple(args, "OYOIi", &channel, &buffer, &on_full, &code, &clock)) return NULL;
    Probe *self = (Probe *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->channel = Py_NewRef(channel);
    self->buffer = Py_NewRef(buffer);
    self->spill = Py_NewRef(on_full);
    self->code = code;
    self->clock = clock;
    return (PyObject *)self;
}

/* No type here has tp_clear: as with tuples, any cycle also passes through a mutable object that breaks it. */
static int probe_traverse(Probe *self, visitproc visit, void *arg) {
    Py_VISIT(self->channel);
    Py_VISIT(self->spill);
    return 0;
}

static void probe_dealloc(Probe *self) {
    PyObject_GC_UnTrack(self);
    Py_DECREF(self->channel);
    Py_DECREF(self->buffer);
    Py_DECREF(self->spill);
    PyObject_GC_Del(self);
}

static PyObject *probe_begin(Probe *self, PyObject *unused) {
    if (!enabled) Py_RETURN_NONE;
    Mark mark = begin(self);
    return PyBytes_FromStringAndSize((char *)&mark, sizeof mark);
}

static PyObject *probe_finish(Probe *self, PyObject *const *args, Py_ssize_t count) {
    if (count == 2 && PyBytes_Check(args[0]) && PyBytes_GET_SIZE(args[0]) == sizeof(Mark)) {
        Mark mark;
        memcpy(&mark, PyBytes_AS_STRING(args[0]), sizeof mark);
        if (finish(self, mark, args[1] == Py_True) < 0) return NULL;
    }
    Py_RETURN_NONE;
}

static PyObject *probe_emit(Probe *self, PyObject *args) {
    Record record;
    int ok;
    if (!PyArg_ParseTuple(args, "ddpdi", &record.start, &record.duration, &ok, &record.detail, &record.user))
        return NULL;
    record.code = self->code + !ok;
    if (enabled && append(self, &record) < 0) return NULL;
    Py_RETURN_NONE;
}

/* ---- Span ---- */

typedef struct { PyObject *frame; unsigned long thread; int recording; Mark mark; } Entry;

typedef struct {
    PyObject_HEAD
    Probe *probe;
    Entry *entries; /* points at `first` until the span is entered twice at once */
    Py_ssize_t count, capacity;
    Entry first;
} Span;

static PyObject *probe_timer(Probe *probe, PyObject *unused) {
    Span *self = PyObject_GC_New(Span, &SpanType);
    if (!self) return NULL;
    self->probe = (Probe *)Py_NewRef(probe);
    self->entries = &self->first;
    self->count = 0;
    self->capacity = 1;
    PyObject_GC_Track(self);
    return (PyObject *)self;
}

static int span_traverse(Span *self, visitproc visit, void *arg) {
    Py_VISIT(self->probe);
    for (Py_ssize_t i = 0; i < self->count; i++) Py_VISIT(self->entries[i].frame);
    return 0;
}

static void span_dealloc(Span *self) {
    PyObject_GC_UnTrack(self);
    for (Py_ssize_t i = 0; i < self->count; i++) Py_XDECREF(self->entries[i].frame);
    if (self->entries != &self->first) PyMem_Free(self->entries);
    Py_DECREF(self->probe);
    PyObject_GC_Del(self);
}

static PyObject *span_enter(Span *self, PyObject *unused) {
    PyObject *frame = (PyObject *)PyEval_GetFrame(); /* first, since it can run the garbage collector */
    if (self->count == self->capacity) {
        Entry *grown = PyMem_New(Entry, 2 * self->capacity);
        if (!grown) return PyErr_NoMemory();
        memcpy(grown, self->entries, self->count * sizeof(Entry));
        if (self->entries != &self->first) PyMem_Free(self->entries);
        self->entries = grown;
        self->capacity *= 2;
    }
    Entry *entry = &self->entries[self->count++];
    entry->frame = Py_XNewRef(frame);
    entry->thread = (unsigned long)pthread_self();
    entry->recording = enabled;
    if (enabled) entry->mark = begin(self->probe);
    Py_RETURN_NONE;
}

static Py_ssize_t span_find(Span *self, PyObject *frame) {
    Py_ssize_t i;
    for (i = self->count - 1; i >= 0; i--) if (self->entries[i].frame == frame) return i;
    for (i = self->count - 1; i >= 0; i--) if (self->entries[i].thread == (unsigned long)pthread_self()) return i;
    return self->count - 1;
}

static PyObject *span_exit(Span *self, PyObject *const *args, Py_ssize_t count) {
    Py_ssize_t i = self->count == 1 ? 0 : span_find(self, (PyObject *)PyEval_GetFrame());
    if (i < 0) Py_RETURN_NONE;
    Entry entry = self->entries[i];
    if (i < --self->count) memmove(&self->entries[i], &self->entries[i + 1], (self->count - i) * sizeof(Entry));
    int ok = count == 0 || args[0] == Py_None || args[0] == PyExc_GeneratorExit;
    int status = entry.recording ? finish(self->probe, entry.mark, ok) : 0;
    Py_XDECREF(entry.frame);
    return status < 0 ? NULL : Py_NewRef(Py_None);
}

static PyObject *as_awaitable(PyObject *result) {
    if (!result) return NULL;
    Py_DECREF(result);
    return Py_NewRef(done);
}

static PyObject *span_aenter(Span *self, PyObject *unused) { return as_awaitable(span_enter(self, NULL)); }

static PyObject *span_aexit(Span *self, PyObject *const *args, Py_ssize_t count) {
    return as_awaitable(span_exit(self, args, count));
}

static PyObject *span_call(Span *self, PyObject *args, PyObject *keywords) {
    PyObject *decorate = PyObject_GetAttrString(self->probe->channel, "decorate");
    if (!decorate) return NULL;
    PyObject *result = PyObject_Call(decorate, args, keywords);
    Py_DECREF(decorate);
    return result;
}

static PyObject *span_reduce(Span *self, PyObject *unused) {
    return Py_BuildValue("N()", PyObject_GetAttrString(self->probe->channel, "timer"));
}

/* ---- TimedCallable ---- */

typedef struct {
    PyObject_HEAD
    vectorcallfunc vectorcall;
    Probe *probe;
    PyObject *wrapped, *twin, *weak_references;
} TimedCallable;

/* Python's recursion limit can be set far beyond what the C stack holds, so the stack itself is watched. */
static inline int stack_is_nearly_full(void) {
    static _Thread_local uintptr_t bottom;
    if (!bottom) {
        pthread_attr_t attributes;
        void *address = (void *)1;
        size_t size;
        if (pthread_getattr_np(pthread_self(), &attributes) == 0) {
            pthread_attr_getstack(&attributes, &address, &size);
            if (size < 2 * STACK_MARGIN) address = (void *)1;
            pthread_attr_destroy(&attributes);
        }
        bottom = (uintptr_t)address;
    }
    return (uintptr_t)__builtin_frame_address(0) - bottom < STACK_MARGIN;
}

static PyObject *call_vectorcall(TimedCallable *self, PyObject *const *args, size_t count, PyObject *names) {
    if (stack_is_nearly_full()) return PyErr_Format(PyExc_RecursionError, "maximum recursion depth exceeded");
    if (!enabled) return PyObject_Vectorcall(self->wrapped, args, count, names);
    Mark mark = begin(self->probe);
    PyObject *result = PyObject_Vectorcall(self->wrapped, args, count, names);
    if (finish(self->probe, mark, result != NULL) < 0) Py_CLEAR(result);
    return result;
}

/* For a shortcut, `probe` is a dict of probes by name, and `wrapped` handles whatever is not in it. */
static PyObject *shortcut_vectorcall(TimedCallable *self, PyObject *const *args, size_t count, PyObject *names) {
    if (PyVectorcall_NARGS(count) == 1 && !names && PyUnicode_CheckExact(args[0])) {
        PyObject *probe = PyDict_GetItem((PyObject *)self->probe, args[0]);
        if (probe && Py_IS_TYPE(probe, &ProbeType)) return probe_timer((Probe *)probe, NULL);
    }
    return PyObject_Vectorcall(self->wrapped, args, count, names);
}

static PyObject *call_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    PyObject *probe, *wrapped, *twin;
    if (!PyArg_ParseTuple(args, "OOO", &probe, &wrapped, &twin)) return NULL;
    int is_shortcut = PyDict_CheckExact(probe);
    if (!is_shortcut && !Py_IS_TYPE(probe, &ProbeType)) return PyErr_Format(PyExc_TypeError, "expected a probe");
    TimedCallable *self = (TimedCallable *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->vectorcall = (vectorcallfunc)(is_shortcut ? shortcut_vectorcall : call_vectorcall);
    self->probe = (Probe *)Py_NewRef(probe);
    self->wrapped = Py_NewRef(wrapped);
    self->twin = Py_NewRef(twin);
    return (PyObject *)self;
}

static int call_traverse(TimedCallable *self, visitproc visit, void *arg) {
    Py_VISIT(self->probe);
    Py_VISIT(self->wrapped);
    Py_VISIT(self->twin);
    return 0;
}

static void call_dealloc(TimedCallable *self) {
    PyObject_GC_UnTrack(self);
    Py_TRASHCAN_BEGIN(self, call_dealloc)
    if (self->weak_references) PyObject_ClearWeakRefs((PyObject *)self);
    Py_DECREF(self->probe);
    Py_DECREF(self->wrapped);
    Py_DECREF(self->twin);
    PyObject_GC_Del(self);
    Py_TRASHCAN_END
}

static PyObject *call_getattr(TimedCallable *self, PyObject *name) {
    static const char *const own[] = {"__call__", "__get__", "__reduce_ex__"};
    for (size_t i = 0; i < Py_ARRAY_LENGTH(own); i++)
        if (PyUnicode_CompareWithASCIIString(name, own[i]) == 0) return PyObject_GenericGetAttr((PyObject *)self, name);
    PyObject *value = PyObject_GetAttr(self->twin, name);
    if (value || !PyErr_ExceptionMatches(PyExc_AttributeError)) return value;
    PyErr_Clear();
    return PyObject_GetAttr(self->wrapped, name);
}

static int call_setattr(TimedCallable *self, PyObject *name, PyObject *value) {
    return PyObject_SetAttr(self->twin, name, value);
}

static PyObject *call_bind(TimedCallable *self, PyObject *instance, PyObject *owner) {
    int binds = Py_TYPE(self->wrapped)->tp_descr_get && !PyMethod_Check(self->wrapped);
    if (!instance || instance == Py_None || !binds) return Py_NewRef(self);
    return PyMethod_New((PyObject *)self, instance);
}

static PyObject *call_repr(TimedCallable *self) { return PyObject_Repr(self->twin); }

static PyObject *call_reduce(TimedCallable *self, PyObject *protocol) {
    if (PyDict_CheckExact(self->probe)) return PyObject_CallMethod(self->wrapped, "__reduce_ex__", "O", protocol);
    return PyObject_CallMethod(self->probe->channel, "reduce_call", "OO", self, self->wrapped);
}

/* ---- Module ---- */

#define METHOD(name, function, flags) {name, (PyCFunction)(void (*)(void))function, flags, NULL}
#define TYPE(name, prefix) \
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "timingkit.recording._native." #name, .tp_basicsize = sizeof(name), \
    .tp_traverse = (traverseproc)prefix##_traverse, .tp_dealloc = (destructor)prefix##_dealloc

static PyTypeObject ProbeType = {
    TYPE(Probe, probe),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_new = probe_new,
    .tp_members = (PyMemberDef[]){{"limit", T_PYSSIZET, offsetof(Probe, limit)}, {NULL}},
    .tp_methods = (PyMethodDef[]){
        METHOD("timer", probe_timer, METH_NOARGS),
        METHOD("begin", probe_begin, METH_NOARGS),
        METHOD("finish", probe_finish, METH_FASTCALL),
        METHOD("emit", probe_emit, METH_VARARGS),
        {NULL}},
};

static PyTypeObject SpanType = {
    TYPE(Span, span),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_call = (ternaryfunc)span_call,
    .tp_methods = (PyMethodDef[]){
        METHOD("__enter__", span_enter, METH_NOARGS),
        METHOD("__exit__", span_exit, METH_FASTCALL),
        METHOD("__aenter__", span_aenter, METH_NOARGS),
        METHOD("__aexit__", span_aexit, METH_FASTCALL),
        METHOD("__reduce__", span_reduce, METH_NOARGS),
        {NULL}},
};

static PyTypeObject TimedCallableType = {
    TYPE(TimedCallable, call),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC | Py_TPFLAGS_HAVE_VECTORCALL,
    .tp_new = call_new,
    .tp_vectorcall_offset = offsetof(TimedCallable, vectorcall),
    .tp_weaklistoffset = offsetof(TimedCallable, weak_references),
    .tp_call = PyVectorcall_Call,
    .tp_getattro = (getattrofunc)call_getattr,
    .tp_setattro = (setattrofunc)call_setattr,
    .tp_descr_get = (descrgetfunc)call_bind,
    .tp_repr = (reprfunc)call_repr,
    .tp_methods = (PyMethodDef[]){METHOD("__reduce_ex__", call_reduce, METH_O), {NULL}},
};

static PyObject *configure(PyObject *module, PyObject *args) {
    PyObject *awaitable;
    if (!PyArg_ParseTuple(args, "pdO", &enabled, &epoch_offset, &awaitable)) return NULL;
    Py_XSETREF(done, Py_NewRef(awaitable));
    random_state ^= (uint64_t)read_ns(CLOCK_MONOTONIC);
    Py_RETURN_NONE;
}

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "timingkit.recording._native", NULL, -1,
    (PyMethodDef[]){METHOD("configure", configure, METH_VARARGS), {NULL}},
};

PyMODINIT_FUNC PyInit__native(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddType(module, &ProbeType) || PyModule_AddType(module, &SpanType) ||
                   PyModule_AddType(module, &TimedCallableType)))
        Py_CLEAR(module);
    return module;
}
