/* Stores one channel's records. */

typedef struct Probe {
    PyObject_HEAD
    PyObject *channel, *buffer, *spill;
    Window *window; /* NULL unless it saves */
    Py_ssize_t limit;
    unsigned int code;
    int clock;
    PyObject *family, *place, *placed; /* as in nesting.py; the last is the channel's probes by their callers' place */
    PyObject *last_place;              /* with the next, the latest entry of `placed` that was used */
    struct Probe *last_placed;
} Probe;

static PyTypeObject ProbeType;

/* Only an interrupt such as Ctrl-C gets out of a helper: at the limit of recursion or memory, its result is None. */
static PyObject *with_error_restored(PyObject *result, PyObject *type, PyObject *value, PyObject *traceback) {
    if (!result && !PyErr_ExceptionMatches(PyExc_RecursionError) && !PyErr_ExceptionMatches(PyExc_MemoryError)) {
        Py_XDECREF(type);
        Py_XDECREF(value);
        Py_XDECREF(traceback);
        return NULL;
    }
    PyErr_Restore(type, value, traceback);
    return result ? result : Py_NewRef(Py_None);
}

/* Calls `helper`, or its method, with the timed code's exception, if any, set aside. */
static __attribute__((noinline)) PyObject *call_aside(PyObject *helper, const char *method, PyObject *argument) {
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    PyObject *result = method ? PyObject_CallMethod(helper, method, argument ? "(O)" : NULL, argument) : PyObject_CallNoArgs(helper);
    return with_error_restored(result, type, value, traceback);
}

static int is_true_aside(PyObject *helper) {
    PyObject *result = call_aside(helper, NULL, NULL);
    Py_XDECREF(result);
    return result ? result == Py_True : -1;
}

/* Takes over the reference to `answer`, and gives `otherwise` if that is no probe. */
static Probe *probe_or(PyObject *answer, Probe *otherwise) {
    if (!answer || Py_IS_TYPE(answer, &ProbeType)) return (Probe *)answer;
    Py_DECREF(answer);
    return (Probe *)Py_NewRef(otherwise);
}

/* `now` is a reading of the fine clock, or 0. */
static INLINE int store(Probe *self, const Record *record, int64_t now) {
    if (!*same_process) {
        int is_handled = is_true_aside(notice_fork);
        if (is_handled < 0) return -1;
        *same_process = (char)is_handled;
    }
    if (self->window && *same_process && window_write(self->window, record, now ? now : fine_ns())) return 0;
    Py_ssize_t used = PyByteArray_GET_SIZE(self->buffer), size = used + (Py_ssize_t)sizeof(Record);
    if (PyByteArray_Resize(self->buffer, size) < 0) return -1;
    fill((Record *)(PyByteArray_AS_STRING(self->buffer) + used), record);
    return size >= self->limit ? is_true_aside(self->spill) : 0;
}

static PyObject *probe_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    PyObject *channel, *buffer, *spill, *window, *family, *place, *placed;
    Py_ssize_t limit;
    unsigned int code;
    int clock;
    if (!PyArg_ParseTuple(args, "OYnOOIiOOO!", &channel, &buffer, &limit, &spill, &window, &code, &clock, &family,
                          &place, &PyDict_Type, &placed))
        return NULL;
    if (window != Py_None && !Py_IS_TYPE(window, &WindowType)) return PyErr_Format(PyExc_TypeError, "expected a window");
    Probe *self = (Probe *)type->tp_alloc(type, 0);
    if (!self) return NULL;
    self->channel = Py_NewRef(channel);
    self->buffer = Py_NewRef(buffer);
    self->spill = Py_NewRef(spill);
    self->window = window == Py_None ? NULL : (Window *)Py_NewRef(window);
    self->limit = limit;
    self->code = code;
    self->clock = clock;
    self->family = Py_NewRef(family);
    self->place = Py_NewRef(place);
    self->placed = Py_NewRef(placed);
    return (PyObject *)self;
}

static int probe_traverse(Probe *self, visitproc visit, void *arg) {
    Py_VISIT(self->channel);
    Py_VISIT(self->spill);
    Py_VISIT(self->placed);
    Py_VISIT(self->last_placed);
    return 0;
}

static void probe_dealloc(Probe *self) {
    PyObject_GC_UnTrack(self);
    Py_DECREF(self->channel);
    Py_DECREF(self->buffer);
    Py_DECREF(self->spill);
    Py_XDECREF(self->window);
    Py_DECREF(self->family);
    Py_DECREF(self->place);
    Py_DECREF(self->placed);
    Py_XDECREF(self->last_place);
    Py_XDECREF(self->last_placed);
    PyObject_GC_Del(self);
}

static PyObject *probe_emit(Probe *self, PyObject *const *args, Py_ssize_t count) {
    if (count < 5) return PyErr_Format(PyExc_TypeError, "expected start, duration, ok, detail and user");
    int ok = PyObject_IsTrue(args[2]);
    if (ok < 0) return NULL;
    Record record = {.start = PyFloat_AsDouble(args[0]), .duration = PyFloat_AsDouble(args[1]),
                     .detail = PyFloat_AsDouble(args[3]), .user = (int32_t)PyLong_AsLong(args[4])};
    record.own = own_share(record.duration, count > 5 ? PyFloat_AsDouble(args[5]) : 0);
    if (count > 7) add_links(&record, PyLong_AsUnsignedLongMask(args[6]), PyLong_AsUnsignedLongMask(args[7]));
    if (PyErr_Occurred()) return NULL;
    record.code = self->code + !ok;
    if (enabled && store(self, &record, 0) < 0) return NULL;
    Py_RETURN_NONE;
}

static PyObject *probe_timer(Probe *, PyObject *);
static PyObject *probe_begin(Probe *, PyObject *const *, Py_ssize_t);
static PyObject *probe_leave(Probe *, PyObject *);
static PyObject *probe_finish(Probe *, PyObject *const *, Py_ssize_t);
static PyObject *probe_returned(Probe *, PyObject *const *, Py_ssize_t);

static PyTypeObject ProbeType = {
    GC_TYPE(Probe, probe),
    .tp_flags = GC_FLAGS,
    .tp_new = probe_new,
    .tp_members = (PyMemberDef[]){
        {"code", T_UINT, offsetof(Probe, code), READONLY},
        {"place", T_OBJECT_EX, offsetof(Probe, place), READONLY},
        {"channel", T_OBJECT_EX, offsetof(Probe, channel), READONLY},
        {NULL}},
    .tp_methods = (PyMethodDef[]){
        METHOD("timer", probe_timer, METH_NOARGS),
        METHOD("begin", probe_begin, METH_FASTCALL),
        METHOD("leave", probe_leave, METH_O),
        METHOD("finish", probe_finish, METH_FASTCALL),
        METHOD("returned", probe_returned, METH_FASTCALL),
        METHOD("emit", probe_emit, METH_FASTCALL),
        {NULL}},
};
