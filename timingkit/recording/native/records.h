/* Fills a record, and sums buffers of them as model/record.py does. */

static inline float own_share(double duration, double covered) {
    return !(covered > 0) ? 1 : covered < duration ? 1 - covered / duration : 0;
}

static INLINE void add_link(Record *record, uint32_t link) {
    uint32_t bits = LINK_BITS + link;
    if (record->user == NO_USER) record->user = -(int32_t)link;
    else if (isnan(record->detail)) memcpy(&record->detail, &bits, sizeof bits);
}

static INLINE void add_links(Record *record, uint32_t number, uint32_t caller) {
    if (number) add_link(record, 2 * number + 1);
    if (caller) add_link(record, 2 * caller);
}

/* Field by field: a wider copy would wait for the narrow writes that have just filled the record. */
static INLINE void fill(volatile Record *slot, const Record *record) {
    slot->start = record->start, slot->duration = record->duration;
    slot->detail = record->detail, slot->own = record->own, slot->user = record->user;
    __atomic_store_n(&slot->code, record->code, __ATOMIC_RELEASE); /* a record exists once this is there */
}

static PyObject *range_of_ends(PyObject *module, PyObject *records) {
    Py_buffer view;
    if (PyObject_GetBuffer(records, &view, PyBUF_SIMPLE) < 0) return NULL;
    double first = INFINITY, last = -INFINITY;
    for (const Record *each = view.buf, *end = each + view.len / sizeof(Record); each < end; each++) {
        double ended = (each->code & ~CODE_MASK) == EVENT ? each->start + each->duration : NAN;
        if (ended < first) first = ended;
        if (ended > last) last = ended;
    }
    PyBuffer_Release(&view);
    return Py_BuildValue("dd", first, last);
}

typedef struct { uint32_t code; Py_ssize_t count; double total, self_time, longest; } Sums;

static PyObject *sums_by_code(PyObject *module, PyObject *records) {
    Py_buffer view;
    if (PyObject_GetBuffer(records, &view, PyBUF_SIMPLE) < 0) return NULL;
    size_t count = view.len / sizeof(Record), slots = 2, used = 0;
    while (slots <= count) slots *= 2;
    uint32_t *places = PyMem_Calloc(slots, sizeof *places); /* a hash table of positions in `sums`, counted from 1 */
    Sums *sums = PyMem_New(Sums, count + 1);
    PyObject *result = places && sums ? PyDict_New() : PyErr_NoMemory();
    for (const Record *each = view.buf, *end = each + count; result && each < end; each++) {
        size_t slot = each->code & (slots - 1);
        while (places[slot] && sums[places[slot]].code != each->code) slot = (slot + 1) & (slots - 1);
        if (!places[slot]) sums[places[slot] = ++used] = (Sums){each->code};
        Sums *sum = &sums[places[slot]];
        double duration = each->duration >= 0 && each->duration < INFINITY ? each->duration : 0;
        sum->count++, sum->total += duration, sum->self_time += duration * each->own;
        if (duration > sum->longest) sum->longest = duration;
    }
    PyBuffer_Release(&view);
    for (Sums *sum = sums + 1; result && used--; sum++) {
        PyObject *code = PyLong_FromUnsignedLong(sum->code);
        PyObject *values = Py_BuildValue("nddd", sum->count, sum->total, sum->self_time, sum->longest);
        if (!code || !values || PyDict_SetItem(result, code, values) < 0) Py_CLEAR(result);
        Py_XDECREF(code);
        Py_XDECREF(values);
    }
    PyMem_Free(places);
    PyMem_Free(sums);
    return result;
}
