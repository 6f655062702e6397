/* Knows which timed call is the innermost, in each thread, task and greenlet.
 * Setting a context variable costs more than the rest of a timed call. So the variable has a holder, which its own
 * context changes in place. A call is published, in a new holder, only if it may last long enough to start a task or
 * a thread, since those see nothing but the holder that they copied. */

typedef struct { int64_t began, fine; } Mark; /* fine is 0 when the fine clock was not read as well */

typedef struct Call {
    PyObject_HEAD
    Probe *probe;        /* NULL once it has ended */
    struct Call *outer;  /* the innermost as it began */
    struct Call *parent; /* the innermost of its own family */
    PyObject *namer;
    uint64_t thread;
    Mark mark;
    int64_t since, covered; /* when `running` last rose from 0, and the time in which any nested call was running */
    int running;            /* how many nested calls are open */
} Call;

typedef struct { PyObject_HEAD Call *published, *top; const void *context; } Holder;

static PyObject *variable;
static struct { Holder *holder; uint64_t thread, version; } latest;
static Call *spare_calls[16];
static size_t spares;
static int is_collecting;

static void call_object_dealloc(Call *self) {
    while (self) { /* a loop, since a chain is as long as the program's recursion was deep */
        Call *outer = self->outer;
        Py_XDECREF(self->probe);
        Py_XDECREF(self->parent);
        Py_XDECREF(self->namer);
        PyObject_Free(self);
        self = outer && Py_REFCNT(outer) == 1 ? outer : NULL;
        if (!self) Py_XDECREF(outer);
    }
}

static PyTypeObject CallType = {
    TYPE(Call, call_object),
    .tp_flags = Py_TPFLAGS_DEFAULT,
    .tp_members = (PyMemberDef[]){{"probe", T_OBJECT, offsetof(Call, probe), READONLY}, {NULL}},
};

static inline Call *new_call(void) {
    if (spares) return spare_calls[--spares];
    Call *call = PyObject_New(Call, &CallType);
    if (call) call->probe = NULL, call->outer = call->parent = NULL, call->namer = NULL;
    return call;
}

/* Lets go of a call that has ended, and keeps it for reuse if nothing else refers to it. */
static inline void release_call(Call *call) {
    if (Py_REFCNT(call) > 1 || spares == Py_ARRAY_LENGTH(spare_calls)) return Py_DECREF(call);
    Call *outer = call->outer;
    call->outer = NULL;
    spare_calls[spares++] = call;
    Py_XDECREF(outer);
}

static inline Call *first_open(Call *call) {
    while (call && !call->probe) call = call->outer;
    return call;
}

static void holder_dealloc(Holder *self) {
    Py_XDECREF(self->published);
    Py_XDECREF(self->top);
    PyObject_Free(self);
}

static PyTypeObject HolderType = {TYPE(Holder, holder), .tp_flags = Py_TPFLAGS_DEFAULT};

/* Takes over the reference. */
static Holder *remember(PyThreadState *thread, Holder *holder) {
    Holder *old = latest.holder;
    latest.holder = holder, latest.thread = thread->id, latest.version = thread->context_ver;
    Py_XDECREF(old);
    return latest.holder == holder ? holder : NULL;
}

/* Python 3.11 may collect garbage in the middle of setting a variable, and crashes if a finaliser then sets another. */
static PyObject *note_collection(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    is_collecting = count && PyUnicode_Check(args[0]) && PyUnicode_CompareWithASCIIString(args[0], "start") == 0;
    Py_RETURN_NONE;
}

/* This and the next give NULL, with no error, if they cannot. The call is then timed, but nothing nests in it. */
static __attribute__((noinline)) Holder *publish(PyThreadState *thread, Call *call) {
    if (is_collecting || PyErr_Occurred()) return NULL;
    Holder *holder = PyObject_New(Holder, &HolderType);
    if (!holder) return PyErr_Clear(), NULL;
    holder->published = (Call *)Py_XNewRef(call);
    holder->top = (Call *)Py_XNewRef(call);
    int could_collect = PyGC_Disable();
    PyObject *token = PyContextVar_Set(variable, (PyObject *)holder);
    if (could_collect) PyGC_Enable();
    holder->context = thread->context;
    if (!token) return PyErr_Clear(), Py_DECREF(holder), NULL;
    Py_DECREF(token);
    return remember(thread, holder);
}

static __attribute__((noinline)) Holder *find_holder(PyThreadState *thread) {
    PyObject *found;
    if (PyContextVar_Get(variable, NULL, &found) < 0) return PyErr_Clear(), NULL;
    Holder *holder = found && Py_IS_TYPE(found, &HolderType) ? (Holder *)found : NULL;
    if (holder && holder->context == thread->context) return remember(thread, holder);
    Call *inherited = holder ? first_open(holder->published) : NULL;
    holder = publish(thread, inherited);
    Py_XDECREF(found);
    return holder;
}

static inline int is_latest(PyThreadState *thread) {
    return latest.thread == thread->id && latest.version == thread->context_ver;
}

static inline Holder *own_holder(PyThreadState *thread) {
    return is_latest(thread) ? latest.holder : find_holder(thread);
}
