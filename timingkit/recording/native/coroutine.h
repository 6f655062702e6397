/* A coroutine that is timed from its first step to its last. It passes for the one that it holds. */

typedef struct {
    PyObject_HEAD
    Probe *probe;
    PyObject *inner, *weak_references;
    int has_started;
    Call *call; /* while it is being timed */
} TimedCoroutine;

typedef struct { PyObject *inner, *sent, *result; PySendResult outcome; } Step;

static PyTypeObject TimedCoroutineType;

/* Takes over the reference to `inner`. */
static PyObject *timed_coroutine(Probe *probe, PyObject *inner) {
    TimedCoroutine *self = PyObject_GC_New(TimedCoroutine, &TimedCoroutineType);
    if (!self) return Py_DECREF(inner), NULL;
    self->probe = (Probe *)Py_NewRef(probe);
    self->inner = inner;
    self->weak_references = NULL;
    self->has_started = 0;
    self->call = NULL;
    PyObject_GC_Track(self);
    return (PyObject *)self;
}

static inline int coroutine_settle(TimedCoroutine *self, PyObject *error) {
    Call *call = self->call;
    self->has_started = 1, self->call = NULL;
    return call ? finish(call, error) : 0;
}

static inline void take_step(void *job) {
    Step *step = job;
    step->outcome = PyIter_Send(step->inner, step->sent, &step->result);
}

static PySendResult coroutine_step(TimedCoroutine *self, PyObject *sent, PyObject **result) {
    if (!self->has_started) {
        if (sent != Py_None) return PyIter_Send(self->inner, sent, result); /* refused, and it can still start */
        self->has_started = 1;
        if (enabled && !(self->call = begin(self->probe, INNER))) return *result = NULL, PYGEN_ERROR;
    }
    Step step = {self->inner, sent, NULL, PYGEN_ERROR};
    run_with_room(take_step, &step);
    if (step.outcome != PYGEN_NEXT && coroutine_settle(self, step.outcome == PYGEN_RETURN ? NULL : PyErr_Occurred()) < 0) {
        Py_CLEAR(step.result);
        step.outcome = PYGEN_ERROR;
    }
    *result = step.result;
    return step.outcome;
}

/* The instance is made here, or a tuple or an exception would not arrive as the value. */
static PyObject *stop_with(PyObject *value) {
    PyObject *stop = PyObject_CallOneArg(PyExc_StopIteration, value);
    Py_DECREF(value);
    if (stop) PyErr_SetObject(PyExc_StopIteration, stop);
    Py_XDECREF(stop);
    return NULL;
}

static PyObject *coroutine_send(TimedCoroutine *self, PyObject *sent) {
    PyObject *result;
    return coroutine_step(self, sent, &result) == PYGEN_RETURN ? stop_with(result) : result;
}

static PyObject *coroutine_next(TimedCoroutine *self) {
    PyObject *result;
    if (coroutine_step(self, Py_None, &result) != PYGEN_RETURN) return result;
    return result == Py_None ? (Py_DECREF(result), NULL) : stop_with(result);
}

typedef struct { PyObject *inner; const char *name; PyObject *args, *result; } Interruption;

static void interrupt(void *job) {
    Interruption *it = job;
    PyObject *method = PyObject_GetAttrString(it->inner, it->name);
    if (method) it->result = PyObject_CallObject(method, it->args);
    Py_XDECREF(method);
}

static PyObject *coroutine_throw(TimedCoroutine *self, PyObject *args) {
    Interruption it = {self->inner, "throw", args, NULL};
    run_with_room(interrupt, &it);
    if (!it.result) coroutine_settle(self, PyErr_ExceptionMatches(PyExc_StopIteration) ? NULL : PyErr_Occurred());
    return it.result;
}

static PyObject *coroutine_close(TimedCoroutine *self, PyObject *unused) {
    Interruption it = {self->inner, "close", NULL, NULL};
    run_with_room(interrupt, &it);
    if (coroutine_settle(self, PyExc_GeneratorExit) < 0) Py_CLEAR(it.result);
    return it.result;
}

/* One that is dropped half way has failed. */
static void coroutine_finalize(TimedCoroutine *self) {
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    if (coroutine_settle(self, PyExc_GeneratorExit) < 0) PyErr_WriteUnraisable(self->inner);
    PyErr_Restore(type, value, traceback);
}

static int coroutine_traverse(TimedCoroutine *self, visitproc visit, void *arg) {
    Py_VISIT(self->probe);
    Py_VISIT(self->inner);
    return 0;
}

static void coroutine_dealloc(TimedCoroutine *self) {
    if (self->call && PyObject_CallFinalizerFromDealloc((PyObject *)self) < 0) return;
    PyObject_GC_UnTrack(self);
    if (self->weak_references) PyObject_ClearWeakRefs((PyObject *)self);
    Py_DECREF(self->probe);
    Py_DECREF(self->inner);
    PyObject_GC_Del(self);
}

static PyObject *coroutine_getattr(TimedCoroutine *self, PyObject *name) {
    static const char *const own[] = {"send", "throw", "close", "__await__", "__next__", NULL};
    if (is_one_of(name, own)) return PyObject_GenericGetAttr((PyObject *)self, name);
    return PyObject_GetAttr(self->inner, name);
}

static int coroutine_setattr(TimedCoroutine *self, PyObject *name, PyObject *value) {
    return PyObject_SetAttr(self->inner, name, value);
}

static PyObject *coroutine_repr(TimedCoroutine *self) { return PyObject_Repr(self->inner); }

static PyTypeObject TimedCoroutineType = {
    GC_TYPE(TimedCoroutine, coroutine),
    .tp_flags = GC_FLAGS,
    .tp_weaklistoffset = offsetof(TimedCoroutine, weak_references),
    .tp_as_async = &(PyAsyncMethods){.am_await = PyObject_SelfIter, .am_send = (sendfunc)coroutine_step},
    .tp_iter = PyObject_SelfIter,
    .tp_iternext = (iternextfunc)coroutine_next,
    .tp_finalize = (destructor)coroutine_finalize,
    .tp_getattro = (getattrofunc)coroutine_getattr,
    .tp_setattro = (setattrofunc)coroutine_setattr,
    .tp_repr = (reprfunc)coroutine_repr,
    .tp_methods = (PyMethodDef[]){
        METHOD("send", coroutine_send, METH_O),
        METHOD("throw", coroutine_throw, METH_VARARGS),
        METHOD("close", coroutine_close, METH_NOARGS),
        {NULL}},
};
