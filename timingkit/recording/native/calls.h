/* Begins and ends a timed call, and keeps its parent's account of the time in nested calls. */

enum { INNER, LEAF, ROOT };

static inline int64_t read_clock(Probe *probe) { return probe->clock == CLOCK_MONOTONIC ? fine_ns() : read_ns(probe->clock); }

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
    PyThreadState *thread = PyThreadState_Get();
    Call *call = new_call();
    if (!call) return NULL;
    Holder *holder = own_holder(thread);
    Call *outer = holder ? first_open(holder->top) : NULL, *parent = role == ROOT ? NULL : outer;
    while (parent && (parent->probe->family != probe->family ||
                      (probe->clock == CLOCK_THREAD_CPUTIME_ID && parent->thread != thread->id)))
        parent = first_open(parent->outer);
    call->outer = (Call *)Py_XNewRef(outer);
    call->thread = thread->id, call->covered = call->running = 0;
    if (!parent) Py_INCREF(probe);
    else {
        call->parent = (Call *)Py_NewRef(parent);
        if (probe->last_place == parent->probe->place && !parent->namer) probe = (Probe *)Py_NewRef(probe->last_placed);
        else if ((probe = find_placed(probe, parent))) holder = own_holder(thread);
        else return Py_DECREF(call), NULL;
    }
    call->probe = probe;
    if (role != LEAF && holder && !(probe->to_publish && (probe->to_publish--, publish(thread, call))) && is_latest(thread))
        Py_XSETREF(latest.holder->top, (Call *)Py_NewRef(call));
    int is_checked = probe->clock != CLOCK_MONOTONIC && (probe->clock != CLOCK_MONOTONIC_COARSE || spot_check_due());
    call->mark.fine = is_checked ? read_ns(CLOCK_MONOTONIC) : 0;
    call->mark.began = read_clock(probe);
    if (parent && parent->probe && !parent->running++) parent->since = on_clock_of(parent, probe, call->mark.began);
    return call;
}

/* Keeps later calls from nesting in a block that `call` left open, as a generator's step can. */
static __attribute__((noinline)) void drop_inner_calls(Call *call) {
    PyThreadState *thread = PyThreadState_Get();
    Holder *holder = own_holder(thread);
    Call *each = holder ? first_open(holder->top) : NULL;
    if (each == call) return;
    while (each && each != call) each = each->outer;
    if (each && !publish(thread, call) && is_latest(thread)) Py_XSETREF(latest.holder->top, (Call *)Py_NewRef(call));
}

/* Gives the probe that the call was placed with, and the reference to it. */
static INLINE Probe *leave(Call *call, int64_t *ended) {
    Probe *probe = call->probe;
    *ended = read_clock(probe);
    /* A new anchor may step back by some nanoseconds. */
    if (probe->clock == CLOCK_MONOTONIC && *ended < call->mark.began) *ended = call->mark.began;
    if (*ended - call->mark.began > BRIEF_NS)
        probe->to_publish = Py_MIN(probe->to_publish + (*ended - call->mark.began) / NS_FOR_A_PUBLISHED_CALL, PUBLISHED_CALLS);
    if (call->running) call->covered += *ended - call->since, drop_inner_calls(call);
    Call *parent = call->parent, *outer = call->outer;
    if (parent && parent->probe && !--parent->running) parent->covered += on_clock_of(parent, probe, *ended) - parent->since;
    call->probe = NULL;
    Py_CLEAR(call->parent);
    Py_CLEAR(call->namer);
    if (outer && !outer->probe) Py_SETREF(call->outer, (Call *)Py_XNewRef(first_open(outer)));
    if (latest.holder && latest.holder->top == call) Py_SETREF(latest.holder->top, (Call *)Py_XNewRef(call->outer));
    return probe;
}

/* `error` is the exception's type, or None for a failure without one, or NULL. Takes over the reference to `call`. */
static INLINE int finish(Call *call, PyObject *error) {
    int64_t ended;
    Probe *probe = leave(call, &ended);
    Mark mark = call->mark;
    Record record = {.start = mark.began * 1e-9 + epoch_offset, .duration = (ended - mark.began) / 1e9, .detail = Py_NAN,
                     .own = own_share(ended - mark.began, call->covered), .user = NO_USER};
    release_call(call);
    if (mark.fine) {
        if (probe->clock == CLOCK_MONOTONIC_COARSE) record.detail = (read_ns(CLOCK_MONOTONIC) - mark.fine) / 1e9;
        else record.start = mark.fine * 1e-9 + epoch_offset;
    }
    if (error) Py_SETREF(probe, probe_or(call_aside(probe->channel, "failing", error), probe));
    if (!probe) return -1;
    record.code = probe->code + (error != NULL);
    int status = store(probe, &record, probe->clock == CLOCK_MONOTONIC ? ended : 0);
    Py_DECREF(probe);
    return status;
}

/* Ends a call with no event. */
static void abandon(Call *call) {
    int64_t ended;
    Py_DECREF(leave(call, &ended));
    release_call(call);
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
