/* Begins and ends a timed call, and keeps its parent's account of the time in nested calls. */

enum { INNER, LEAF, ROOT };
static uint32_t last_number; /* It stays even, since the Python path gives out the odd ones. */

static inline int64_t read_clock(Probe *probe) { return probe->clock == FINE_CLOCK ? fine_ns() : read_ns(probe->clock); }

static inline int64_t on_clock_of(Call *parent, Probe *probe, int64_t reading) {
    return parent->probe->clock == probe->clock ? reading : read_clock(parent->probe);
}

static __attribute__((noinline)) int ask_for_name(Call *call) {
    PyObject *namer = call->namer;
    call->namer = NULL;
    PyObject *answer = call_aside(namer, NULL, NULL);
    if (answer && call->probe && Py_IS_TYPE(answer, &ProbeType)) Py_SETREF(call->probe, (Probe *)Py_NewRef(answer));
    else if (call->probe) call->namer = Py_NewRef(namer);
    Py_DECREF(namer);
    Py_XDECREF(answer);
    return answer ? 0 : -1;
}

static __attribute__((noinline)) Probe *find_placed(Probe *probe, Call *parent) {
    if (parent->namer && ask_for_name(parent) < 0) return NULL;
    if (!parent->probe) return (Probe *)Py_NewRef(probe);
    PyObject *place = Py_NewRef(parent->probe->place), *known = PyDict_GetItem(probe->placed, place);
    Probe *placed = probe_or(known ? Py_NewRef(known) : call_aside(probe->channel, "under", place), probe);
    if (!placed || placed == probe) return Py_DECREF(place), placed;
    PyObject *old_place = probe->last_place;
    probe->last_place = place;
    Py_XSETREF(probe->last_placed, (Probe *)Py_NewRef(placed));
    Py_XDECREF(old_place);
    return placed;
}

static INLINE Call *begin(Probe *probe, int role) {
    Call *call = push_call(role == LEAF);
    if (!call) return NULL;
    Call *parent = role == ROOT ? NULL : call->outer;
    int is_per_thread = probe->clock == CLOCK_THREAD_CPUTIME_ID;
    if (is_per_thread) call->thread = pthread_self();
    while (parent && (!parent->probe || parent->probe->family != probe->family ||
                      (is_per_thread && !pthread_equal(parent->thread, call->thread))))
        parent = parent->outer;
    call->covered = call->running = call->number = call->caller = 0;
    if (!parent) Py_INCREF(probe);
    else {
        call->parent = (Call *)Py_NewRef(parent);
        if (!parent->number) parent->number = last_number = (last_number + 2) & LARGEST_CALL_NUMBER;
        call->caller = parent->number;
        if (probe->last_place == parent->probe->place && !parent->namer) probe = (Probe *)Py_NewRef(probe->last_placed);
        else if (!(probe = find_placed(probe, parent))) {
            Py_CLEAR(call->parent);
            return Py_DECREF(call), NULL;
        } else if (role != LEAF) set_innermost(call); /* Python has run meanwhile, and may have timed other calls. */
    }
    call->probe = probe;
    int is_checked = probe->clock != FINE_CLOCK && (probe->clock != COARSE_CLOCK || spot_check_due());
    call->mark.fine = is_checked ? read_ns(FINE_CLOCK) : 0;
    call->mark.began = read_clock(probe);
    if (parent && parent->probe && !parent->running++) parent->since = on_clock_of(parent, probe, call->mark.began);
    return call;
}

/* Keeps later calls from nesting in a block that `call` left open, as a generator's step can. */
static __attribute__((noinline)) void drop_inner_calls(Call *call) {
    Holder *holder = current_holder();
    Call *each = holder ? first_open(holder->top) : NULL;
    if (each == call) return;
    while (each && each != call) each = each->outer;
    if (each) set_innermost(call);
}

/* Gives the probe that the call was placed with, and the reference to it. */
static INLINE Probe *leave(Call *call, int64_t *ended) {
    Probe *probe = call->probe;
    *ended = read_clock(probe);
    /* A new anchor may step back by some nanoseconds. */
    if (probe->clock == FINE_CLOCK && *ended < call->mark.began) *ended = call->mark.began;
    if (call->running) call->covered += *ended - call->since, drop_inner_calls(call);
    Call *parent = call->parent, *outer = call->outer;
    if (parent && parent->probe && !--parent->running) parent->covered += on_clock_of(parent, probe, *ended) - parent->since;
    call->probe = NULL;
    Py_CLEAR(call->parent);
    Py_CLEAR(call->namer);
    if (outer && !outer->probe) Py_SETREF(call->outer, (Call *)Py_XNewRef(first_open(outer)));
    return probe;
}

/* With no `error`, this is for a call that returned something to await. */
static __attribute__((noinline)) Probe *probe_for_outcome(Probe *probe, PyObject *error) {
    return probe_or(call_aside(probe->channel, error ? "failing" : "unawaited", error), probe);
}

static INLINE int on_epoch(double reading, double *start) {
    if (reading > epoch[1] && is_true_aside(follow_the_wall_clock) < 0) return -1;
    *start = reading + epoch[0];
    return 0;
}

/* `error` is the exception's type, or None for a failure without one, or NULL. Takes over the reference to `call`. */
static INLINE int finish_as(Call *call, PyObject *error, int awaitable) {
    int64_t ended;
    Probe *probe = leave(call, &ended);
    Mark mark = call->mark;
    Record record = {.duration = (ended - mark.began) / 1e9, .detail = Py_NAN,
                     .own = own_share(ended - mark.began, call->covered), .user = NO_USER};
    add_links(&record, call->number, call->caller);
    Py_DECREF(call);
    int64_t began = mark.began;
    if (mark.fine) {
        if (probe->clock != COARSE_CLOCK) began = mark.fine;
        else if (isnan(record.detail)) record.detail = (read_ns(FINE_CLOCK) - mark.fine) / 1e9;
    }
    if (on_epoch(began * 1e-9, &record.start) < 0) Py_CLEAR(probe);
    else if (error || awaitable) Py_SETREF(probe, probe_for_outcome(probe, error));
    if (!probe) return -1;
    record.code = probe->code + (error != NULL);
    int status = store(probe, &record, probe->clock == FINE_CLOCK ? ended : 0);
    Py_DECREF(probe);
    return status;
}

static INLINE int finish(Call *call, PyObject *error) { return finish_as(call, error, 0); }

/* Ends a call with no event. */
static void abandon(Call *call) {
    int64_t ended;
    Py_DECREF(leave(call, &ended));
    Py_DECREF(call);
}

/* Records a failure of no length, for a coroutine function that raised before it made a coroutine. */
static __attribute__((noinline)) int fail_at_once(Probe *probe) {
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    Call *call = begin(probe, LEAF);
    PyErr_Restore(type, value, traceback);
    return call ? finish(call, PyErr_Occurred()) : 0;
}

static inline int is_open_call(PyObject *object) { return Py_IS_TYPE(object, &CallType) && ((Call *)object)->probe; }

static PyObject *probe_begin(Probe *self, PyObject *const *args, Py_ssize_t count) {
    if (!enabled) Py_RETURN_NONE;
    long role = count ? PyLong_AsLong(args[0]) : INNER;
    Call *call = role < 0 ? NULL : begin(self, role);
    if (call && count > 1 && args[1] != Py_None) call->namer = Py_NewRef(args[1]);
    return (PyObject *)call;
}

static PyObject *probe_leave(Probe *self, PyObject *object) {
    if (!is_open_call(object)) return Py_BuildValue("Odd", self, 0.0, 0.0);
    int64_t ended;
    Call *call = (Call *)object;
    Probe *placed = leave(call, &ended);
    return Py_BuildValue("Ndd", placed, (ended - call->mark.began) / 1e9, call->covered / 1e9);
}

static PyObject *probe_finish(Probe *self, PyObject *const *args, Py_ssize_t count) {
    if (count && is_open_call(args[0]) && finish((Call *)Py_NewRef(args[0]), count > 1 ? args[1] : NULL) < 0) return NULL;
    Py_RETURN_NONE;
}

static inline int is_awaitable(PyObject *result) {
    PyAsyncMethods *methods = Py_TYPE(result)->tp_as_async;
    return methods && methods->am_await;
}

static PyObject *probe_returned(Probe *self, PyObject *const *args, Py_ssize_t count) {
    if (count == 2 && is_open_call(args[0]) && finish_as((Call *)Py_NewRef(args[0]), NULL, is_awaitable(args[1])) < 0) return NULL;
    Py_RETURN_NONE;
}
