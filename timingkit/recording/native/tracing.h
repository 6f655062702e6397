/* Times functions that were not decorated. recording/tracing/ decides which, and has the same in Python.
 * Each code object keeps its handler: a Watch for a plain function, a Python object for a coroutine or a generator,
 * or None. Python 3.12 and later report calls through sys.monitoring. On 3.11, this evaluates every frame. */
#if PY_VERSION_HEX < 0x030C0000
#define Py_BUILD_CORE
#include <internal/pycore_frame.h>
#undef Py_BUILD_CORE
#define PyUnstable_Eval_RequestCodeExtraIndex _PyEval_RequestCodeExtraIndex
#define PyUnstable_Code_GetExtra _PyCode_GetExtra
#define PyUnstable_Code_SetExtra _PyCode_SetExtra
#endif

typedef struct {
    PyObject_HEAD
    Probe *probe;
    PyObject *review; /* takes the seconds of `round` calls, and may give another probe; NULL once it has */
    Py_ssize_t round, calls;
    int64_t ns;
} Watch;

static Py_ssize_t extra_index = -1;
static PyObject *choose_handler; /* NULL while nothing is traced */
static _Thread_local int is_choosing;

static PyObject *watch_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    PyObject *probe, *review;
    Py_ssize_t round;
    if (!PyArg_ParseTuple(args, "O!On", &ProbeType, &probe, &review, &round)) return NULL;
    Watch *self = (Watch *)type->tp_alloc(type, 0);
    if (self) self->probe = (Probe *)Py_NewRef(probe), self->review = Py_NewRef(review), self->round = round;
    return (PyObject *)self;
}

static void watch_dealloc(Watch *self) {
    Py_DECREF(self->probe);
    Py_XDECREF(self->review);
    PyObject_Free(self);
}

static PyTypeObject WatchType = {TYPE(Watch, watch), .tp_flags = Py_TPFLAGS_DEFAULT, .tp_new = watch_new};

/* Calls a method as `call_aside` does, with any arguments. */
static __attribute__((noinline)) PyObject *ask(PyObject *helper, const char *method, const char *format, ...) {
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    va_list values;
    va_start(values, format);
    PyObject *args = Py_VaBuildValue(format, values);
    va_end(values);
    PyObject *function = args ? PyObject_GetAttrString(helper, method) : NULL;
    PyObject *result = function ? PyObject_Call(function, args, NULL) : NULL;
    Py_XDECREF(function);
    Py_XDECREF(args);
    return with_error_restored(result, type, value, traceback);
}

static inline int status_of(PyObject *result) {
    Py_XDECREF(result);
    return result ? 0 : -1;
}

static __attribute__((noinline)) int review_watch(Watch *watch) {
    PyObject *review = Py_NewRef(watch->review);
    double seconds = watch->ns / 1e9;
    watch->calls = watch->ns = 0;
    PyObject *answer = ask(review, "__call__", "(d)", seconds);
    Py_DECREF(review);
    if (answer && Py_IS_TYPE(answer, &ProbeType)) {
        Py_SETREF(watch->probe, (Probe *)Py_NewRef(answer));
        Py_CLEAR(watch->review);
    }
    return status_of(answer);
}

/* `result` is NULL if the call raised `error`. Takes over the reference to `call`. */
static INLINE int end_watched(Watch *watch, Call *call, PyObject *result, PyObject *error) {
    if (watch->review) watch->ns += read_clock(call->probe) - call->mark.began;
    if (finish_as(call, result ? NULL : error, result && is_awaitable(result)) < 0) return -1;
    return watch->review && ++watch->calls >= watch->round ? review_watch(watch) : 0;
}

/* The result is borrowed, and is NULL if none has been chosen. */
static INLINE PyObject *known_handler(PyObject *code) {
    void *handler = NULL;
    PyUnstable_Code_GetExtra(code, extra_index, &handler);
    return handler;
}

/* The result is borrowed, and is NULL only for an interrupt. */
static __attribute__((noinline)) PyObject *new_handler(PyObject *code, PyObject *globals) {
    if (is_choosing || !choose_handler) return Py_None;
    is_choosing = 1;
    PyObject *chooser = Py_NewRef(choose_handler);
    PyObject *answer = ask(chooser, "__call__", "(OO)", code, globals);
    Py_DECREF(chooser);
    is_choosing = 0;
    if (status_of(answer) < 0) return NULL;
    PyObject *handler = known_handler(code); /* It is unset if the stack had no room to choose, so that is tried again. */
    return handler ? handler : Py_None;
}

#define KEY(frame) ((Py_ssize_t)(frame))

#if PY_VERSION_HEX < 0x030C0000
typedef struct { PyThreadState *thread; _PyInterpreterFrame *frame; int is_thrown; PyObject *result; } Evaluation;
static _PyFrameEvalFunction usual_evaluation;

static inline void evaluate_as_usual(void *job) {
    Evaluation *it = job;
    it->result = usual_evaluation(it->thread, it->frame, it->is_thrown);
}

/* An interrupt that comes before the frame runs is thrown into it, so that its `finally` blocks still run. */
static __attribute__((noinline)) void evaluate_a_step(Evaluation *it, PyObject *handler) {
    PyGenObject *generator = _PyFrame_GetGenerator(it->frame);
    if (status_of(ask(handler, "resume", "(ni)", KEY(it->frame), it->is_thrown)) < 0) it->is_thrown = 1;
    run_with_room(evaluate_as_usual, it);
    PyObject *told = !it->result ? ask(handler, "fail", "(nO)", KEY(it->frame), PyErr_Occurred())
        : ask(handler, generator->gi_frame_state == FRAME_SUSPENDED ? "suspend" : "end", "(nO)", KEY(it->frame), it->result);
    if (status_of(told) < 0) Py_CLEAR(it->result);
}

static PyObject *evaluate(PyThreadState *thread, _PyInterpreterFrame *frame, int is_thrown) {
    Evaluation it = {thread, frame, is_thrown, NULL};
    PyObject *code = (PyObject *)frame->f_code, *handler = known_handler(code);
    if (!handler && !(handler = new_handler(code, frame->f_globals))) handler = Py_None, it.is_thrown = 1;
    if (handler == Py_None) return run_with_room(evaluate_as_usual, &it), it.result;
    Py_INCREF(handler);
    if (Py_IS_TYPE(handler, &WatchType)) {
        Call *call = enabled ? begin(((Watch *)handler)->probe, INNER) : NULL;
        if (enabled && !call) it.is_thrown = PyErr_Occurred() != NULL;
        run_with_room(evaluate_as_usual, &it);
        if (call && end_watched((Watch *)handler, call, it.result, it.result ? NULL : PyErr_Occurred()) < 0) Py_CLEAR(it.result);
    } else if (frame->owner == FRAME_OWNED_BY_GENERATOR) evaluate_a_step(&it, handler);
    else run_with_room(evaluate_as_usual, &it); /* This call only makes the generator. */
    Py_DECREF(handler);
    return it.result;
}

/* Another tool that has since taken over still calls this one, which then stays in place and chooses nothing new. */
static void switch_evaluation(int on) {
    PyInterpreterState *interpreter = PyInterpreterState_Get();
    _PyFrameEvalFunction current = _PyInterpreterState_GetEvalFrameFunc(interpreter);
    static int is_in_place;
    if (on && !is_in_place) usual_evaluation = current, _PyInterpreterState_SetEvalFrameFunc(interpreter, evaluate), is_in_place = 1;
    if (!on && current == evaluate) _PyInterpreterState_SetEvalFrameFunc(interpreter, usual_evaluation), is_in_place = 0;
}

static void abandon_calls_of(PyObject *handler) {}
#define MONITORING_METHODS

#else
/* All threads and greenlets share one list of open calls. The one that ends is nearly always the last. */
typedef struct { const void *frame; PyObject *watch; Call *call; } OpenCall;
static struct { OpenCall *items; Py_ssize_t count, capacity; } open_calls;
static PyObject *disable_event;

static INLINE int push_open_call(Watch *watch) {
    Call *call = begin(watch->probe, INNER);
    if (!call) return -1;
    if (open_calls.count == open_calls.capacity) {
        OpenCall *grown = PyMem_Realloc(open_calls.items, (2 * open_calls.count + 64) * sizeof(OpenCall));
        if (!grown) return abandon(call), 0;
        open_calls.items = grown, open_calls.capacity = 2 * open_calls.count + 64;
    }
    open_calls.items[open_calls.count++] = (OpenCall){current_frame(), (PyObject *)watch, call};
    return 0;
}

static INLINE Call *take_open_call(Py_ssize_t i) {
    Call *call = open_calls.items[i].call;
    if (i < --open_calls.count) memmove(&open_calls.items[i], &open_calls.items[i + 1], (open_calls.count - i) * sizeof(OpenCall));
    return call;
}

static void abandon_calls_of(PyObject *handler) {
    for (Py_ssize_t i = open_calls.count - 1; i >= 0; i--) if (open_calls.items[i].watch == handler) abandon(take_open_call(i));
}

static inline PyObject *none_unless_failed(int status) { return status < 0 ? NULL : Py_NewRef(Py_None); }

static PyObject *on_start(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    PyObject *handler = known_handler(args[0]);
    if (!handler && !(handler = new_handler(args[0], PyEval_GetGlobals()))) return NULL;
    if (handler == Py_None) return Py_NewRef(known_handler(args[0]) ? disable_event : Py_None);
    Py_INCREF(handler);
    int status = !Py_IS_TYPE(handler, &WatchType) ? status_of(ask(handler, "start", "(n)", KEY(current_frame())))
        : enabled ? push_open_call((Watch *)handler) : 0;
    Py_DECREF(handler);
    return none_unless_failed(status);
}

static INLINE PyObject *on_end(PyObject *code, PyObject *result, PyObject *error) {
    PyObject *handler = known_handler(code);
    if (!handler || handler == Py_None) Py_RETURN_NONE;
    const void *frame = current_frame();
    int status = 0;
    Py_INCREF(handler);
    if (Py_IS_TYPE(handler, &WatchType)) {
        Py_ssize_t i = open_calls.count - 1;
        while (i >= 0 && (open_calls.items[i].frame != frame || open_calls.items[i].watch != handler)) i--;
        if (i >= 0) status = end_watched((Watch *)handler, take_open_call(i), result, error);
    } else status = status_of(ask(handler, result ? "end" : "fail", "(nO)", KEY(frame), result ? result : error));
    Py_DECREF(handler);
    return none_unless_failed(status);
}

static PyObject *on_return(PyObject *module, PyObject *const *args, Py_ssize_t count) { return on_end(args[0], args[2], NULL); }

static PyObject *on_unwind(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    return on_end(args[0], NULL, (PyObject *)Py_TYPE(args[2]));
}

static PyObject *tell_of_a_step(PyObject *code, const char *method, PyObject *argument) {
    PyObject *handler = known_handler(code);
    if (!handler || handler == Py_None || Py_IS_TYPE(handler, &WatchType)) Py_RETURN_NONE;
    return none_unless_failed(status_of(ask(handler, method, "(nO)", KEY(current_frame()), argument)));
}

/* A throw has the exception as a third argument. */
static PyObject *on_resume(PyObject *module, PyObject *const *args, Py_ssize_t count) {
    return tell_of_a_step(args[0], "resume", count > 2 ? Py_True : Py_False);
}

static PyObject *on_yield(PyObject *module, PyObject *const *args, Py_ssize_t count) { return tell_of_a_step(args[0], "suspend", args[2]); }

static void switch_evaluation(int on) {}
#define MONITORING_METHODS \
    METHOD("on_start", on_start, METH_FASTCALL), METHOD("on_return", on_return, METH_FASTCALL), \
    METHOD("on_unwind", on_unwind, METH_FASTCALL), METHOD("on_resume", on_resume, METH_FASTCALL), \
    METHOD("on_yield", on_yield, METH_FASTCALL),
#endif

static void release_handler(void *handler) { Py_XDECREF((PyObject *)handler); }

/* Takes the function that chooses a code object's handler and passes it to `set_handler`, or None to stop. */
static PyObject *trace(PyObject *module, PyObject *chooser) {
    if (extra_index < 0 && (extra_index = PyUnstable_Eval_RequestCodeExtraIndex(release_handler)) < 0)
        return PyErr_Format(PyExc_RuntimeError, "too many tools keep data on code objects");
#if PY_VERSION_HEX >= 0x030C0000
    if (!disable_event && !(disable_event = PyObject_GetAttrString(PySys_GetObject("monitoring"), "DISABLE"))) return NULL;
#endif
    Py_XSETREF(choose_handler, chooser == Py_None ? NULL : Py_NewRef(chooser));
    switch_evaluation(chooser != Py_None);
    Py_RETURN_NONE;
}

/* With no handler, the code object is chosen for anew. */
static PyObject *set_handler(PyObject *module, PyObject *args) {
    PyObject *code, *handler = NULL;
    if (!PyArg_ParseTuple(args, "O!|O", &PyCode_Type, &code, &handler)) return NULL;
    abandon_calls_of(known_handler(code));
    if (PyUnstable_Code_SetExtra(code, extra_index, Py_XNewRef(handler)) < 0) return Py_XDECREF(handler), NULL;
    Py_RETURN_NONE;
}
