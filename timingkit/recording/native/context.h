/* Knows which timed call is the innermost, in each thread, task and greenlet.
 * Setting a context variable costs more than the rest of a timed call. So the variable has a holder, which is changed in
 * place for as long as only one context has it. A task or a thread that copies the context must go on seeing the call
 * that it began in, so from then on the holder is left alone, and the next call sets a new one.
 *
 * A context keeps its variables in a tree that never changes. A copy shares the whole tree, and a changed copy shares
 * some part of the path to the holder. So only one context has the holder if each object on that path has one reference. */

typedef struct { int64_t began, fine; } Mark; /* fine is 0 when the fine clock was not read as well */

typedef struct Call {
    PyObject_HEAD
    Probe *probe;        /* NULL once it has ended */
    struct Call *outer;  /* the innermost as it began */
    struct Call *parent; /* the innermost of its own family */
    PyObject *namer;
    pthread_t thread; /* only on a thread's own clock */
    Mark mark;
    int64_t since, covered; /* when `running` last rose from 0, and the time in which any nested call was running */
    int running;            /* how many nested calls are open */
    uint32_t number, caller; /* as in innermost.py */
} Call;

#define LONGEST_PATH 10

typedef struct {
    PyObject_HEAD
    Call *top;      /* the latest call to begin, which may have ended */
    PyObject *tree; /* a weak reference, so that the program's own variables are not kept alive */
    int length;
    PyObject *path[LONGEST_PATH]; /* from the tree to the holder; borrowed, and valid while the tree is alive */
} Holder;

static PyObject *variable;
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
    .tp_members = (PyMemberDef[]){
        {"probe", T_OBJECT, offsetof(Call, probe), READONLY},
        {"number", T_UINT, offsetof(Call, number), 0},
        {"caller", T_UINT, offsetof(Call, caller), READONLY},
        {NULL}},
};

static inline Call *new_call(void) {
    Call *call = PyObject_New(Call, &CallType);
    if (call) call->probe = NULL, call->outer = call->parent = NULL, call->namer = NULL;
    return call;
}

static inline Call *first_open(Call *call) {
    while (call && !call->probe) call = call->outer;
    return call;
}

static void holder_dealloc(Holder *self) {
    Py_XDECREF(self->top);
    Py_XDECREF(self->tree);
    PyObject_Free(self);
}

static PyTypeObject HolderType = {TYPE(Holder, holder), .tp_flags = Py_TPFLAGS_DEFAULT};

/* The result is borrowed from the current context, and is NULL if that has none. */
static INLINE Holder *current_holder(void) {
    PyObject *found;
    if (PyContextVar_Get(variable, NULL, &found) < 0) return PyErr_Clear(), NULL;
    Py_XDECREF(found);
    return found && Py_IS_TYPE(found, &HolderType) ? (Holder *)found : NULL;
}

static PyObject *innermost_probe(PyObject *module, PyObject *unused) {
    Holder *holder = current_holder();
    Call *call = holder ? first_open(holder->top) : NULL;
    return Py_NewRef(call ? (PyObject *)call->probe : Py_None);
}

static INLINE int is_unshared(Holder *holder) {
    if (!holder || !holder->tree || ((PyWeakReference *)holder->tree)->wr_object == Py_None) return 0;
    for (int i = 0; i < holder->length; i++) if (Py_REFCNT(holder->path[i]) != 1) return 0;
    return 1;
}

/* A visitor for tp_traverse. It goes down only through the objects of a tree, and stops once it has found the holder. */
static int trace_path(PyObject *each, void *given) {
    Holder *holder = given;
    if (holder->length == LONGEST_PATH) return 0;
    holder->path[holder->length++] = each;
    if (each == (PyObject *)holder) return 1;
    int is_of_the_tree = strncmp(Py_TYPE(each)->tp_name, "hamt", 4) == 0 && Py_TYPE(each)->tp_traverse;
    if (is_of_the_tree && Py_TYPE(each)->tp_traverse(each, trace_path, holder)) return 1;
    holder->length--;
    return 0;
}

/* Python 3.11 may collect garbage in the middle of setting a variable, and crashes if a finaliser then sets another. */
static PyObject *note_collection(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    is_collecting = count && PyUnicode_Check(args[0]) && PyUnicode_CompareWithASCIIString(args[0], "start") == 0;
    Py_RETURN_NONE;
}

/* If it cannot set the variable, there is no error. The call is then timed, but nothing nests in it. */
static __attribute__((noinline)) void set_new_holder(Call *top) {
    if (is_collecting || PyErr_Occurred()) return;
    int could_collect = PyGC_Disable();
    Holder *holder = PyObject_New(Holder, &HolderType);
    if (holder) {
        holder->top = (Call *)Py_NewRef(top), holder->tree = NULL, holder->length = 0;
        PyObject *token = PyContextVar_Set(variable, (PyObject *)holder);
        PyObject *copy = token ? PyContext_CopyCurrent() : NULL;
        if (copy && Py_TYPE(copy)->tp_traverse(copy, trace_path, holder)) holder->tree = PyWeakref_NewRef(holder->path[0], NULL);
        Py_XDECREF(copy);
        Py_XDECREF(token);
        Py_DECREF(holder);
    }
    PyErr_Clear();
    if (could_collect) PyGC_Enable();
}

static inline void set_innermost(Call *call) {
    Holder *holder = current_holder();
    if (is_unshared(holder)) Py_SETREF(holder->top, (Call *)Py_NewRef(call));
    else set_new_holder(call);
}

/* Makes a call within the innermost open one. The last one's object serves again if it has ended, and nothing else has it. */
static INLINE Call *push_call(int is_leaf) {
    Holder *holder = current_holder();
    Call *top = holder ? holder->top : NULL;
    int is_spare = top && !top->probe && Py_REFCNT(top) == 1 && (!top->outer || top->outer->probe);
    if (is_spare && !is_leaf && is_unshared(holder)) return (Call *)Py_NewRef(top);
    Call *call = new_call();
    if (!call) return NULL;
    call->outer = (Call *)Py_XNewRef(first_open(top));
    if (!is_leaf) set_innermost(call);
    return call;
}
