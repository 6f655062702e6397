/* Reads one clock, and stores one channel's records. */

typedef struct { int64_t began, fine; } Mark; /* fine is 0 when the fine clock was not read as well */

typedef struct {
    PyObject_HEAD
    PyObject *channel, *buffer, *spill;
    Window *window; /* NULL unless it saves */
    Py_ssize_t limit;
    unsigned int code;
    int clock;
} Probe;

static PyObject *probe_timer(Probe *probe, PyObject *unused);

/* Calls `helper` with the timed code's exception, if any, set aside. Only an interrupt such as Ctrl-C gets out. */
static __attribute__((noinline)) int call_aside(PyObject *helper) {
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    PyObject *result = PyObject_CallNoArgs(helper);
    if (!result && !PyErr_ExceptionMatches(PyExc_RecursionError) && !PyErr_ExceptionMatches(PyExc_MemoryError)) {
        Py_XDECREF(type);
        Py_XDECREF(value);
        Py_XDECREF(traceback);
        return -1;
    }
    int is_true = result == Py_True;
    Py_XDECREF(result);
    PyErr_Restore(type, value, traceback);
    return is_true;
}

/* `now` is a reading of the fine clock, or 0. */
static inline int store(Probe *self, const Record *record, int64_t now) {
    if (!*same_process) {
        int is_handled = call_aside(notice_fork);
        if (is_handled < 0) return -1;
        *same_process = (char)is_handled;
    }
    if (self->window && *same_process && window_write(self->window, record, now ? now : fine_ns())) return 0;
    Py_ssize_t used = PyByteArray_GET_SIZE(self->buffer), size = used + (Py_ssize_t)sizeof(Record);
    if (PyByteArray_Resize(self->buffer, size) < 0) return -1;
    memcpy(PyByteArray_AS_STRING(self->buffer) + used, record, sizeof(Record));
    return size >= self->limit ? call_aside(self->spill) : 0;
}

static inline Mark begin(Probe *self) {
    if (self->clock == CLOCK_MONOTONIC) return (Mark){fine_ns(), 0};
    int64_t fine = self->clock != CLOCK_MONOTONIC_COARSE || spot_check_due() ? read_ns(CLOCK_MONOTONIC) : 0;
    return (Mark){read_ns(self->clock), fine};
}

static inline int finish(Probe *self, Mark mark, int ok) {
    int is_fine = self->clock == CLOCK_MONOTONIC;
    int64_t ended = is_fine ? fine_ns() : read_ns(self->clock);
    if (is_fine && ended < mark.began) ended = mark.began; /* a new anchor may step back by some nanoseconds */
    Record record = {.start = mark.began * 1e-9 + epoch_offset, .duration = (ended - mark.began) / 1e9,
                     .detail = Py_NAN, .code = self->code + !ok, .user = NO_USER};
    if (mark.fine) {
        if (self->clock == CLOCK_MONOTONIC_COARSE) record.detail = (read_ns(CLOCK_MONOTONIC) - mark.fine) / 1e9;
        else record.start = mark.fine * 1e-9 + epoch_offset;
    }
    return store(self, &record, is_fine ? ended : 0);
}

static PyObject *probe_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    PyObject *channel, *buffer, *spill, *window;
    Py_ssize_t limit;
    unsigned int code;
    int clock;
    if (!PyArg_ParseTuple(args, "O(YnOO)Ii", &channel, &buffer, &limit, &spill, &window, &code, &clock)) return NULL;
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
    return (PyObject *)self;
}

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
    Py_XDECREF(self->window);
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

static PyObject *probe_emit(Probe *self, PyObject *const *args, Py_ssize_t count) {
    if (count != 5) return PyErr_Format(PyExc_TypeError, "expected start, duration, ok, detail and user");
    int ok = PyObject_IsTrue(args[2]);
    if (ok < 0) return NULL;
    Record record = {.start = PyFloat_AsDouble(args[0]), .duration = PyFloat_AsDouble(args[1]),
                     .detail = PyFloat_AsDouble(args[3]), .user = (int32_t)PyLong_AsLong(args[4])};
    if (PyErr_Occurred()) return NULL;
    record.code = self->code + !ok;
    if (enabled && store(self, &record, 0) < 0) return NULL;
    Py_RETURN_NONE;
}

static PyTypeObject ProbeType = {
    GC_TYPE(Probe, probe),
    .tp_flags = GC_FLAGS,
    .tp_new = probe_new,
    .tp_members = (PyMemberDef[]){{"code", T_UINT, offsetof(Probe, code), READONLY}, {NULL}},
    .tp_methods = (PyMethodDef[]){
        METHOD("timer", probe_timer, METH_NOARGS),
        METHOD("begin", probe_begin, METH_NOARGS),
        METHOD("finish", probe_finish, METH_FASTCALL),
        METHOD("emit", probe_emit, METH_FASTCALL),
        {NULL}},
};
