# Hands out the entities of a run to threads, as they ask for them; see shares.py.

from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock, PyThread_type_lock,
)

# Entities on a border are listed until there are at least this many.
cdef enum:
    MIN_LISTED = 1536

# A thread that has done less than another may be slower, or may only have started later. So the
# other is taken to be at most this many times as fast.
cdef enum:
    MOST_LEAD = 2

# A thread holds one part in so many of what it has left, which none may take over. It can then
# zero those rows in long runs.
cdef enum:
    HELD_PARTS = 8

cdef struct Stretch:
    # Entities from a list, or with none, a range. `share` has the nodes that are the thread's
    # whatever is taken over later; unless it is `mixed`, the entities have no others.
    const int32_t* chosen
    Py_ssize_t start, stop
    Share share
    bint mixed

cdef struct Origin:
    # A range that a thread starts with: its last grain, and the entities of its border.
    Py_ssize_t last, n_beyond
    const int32_t* beyond

cdef struct Task:
    # The grains from `first` to `last`, in which the entity `next` is the first not handed out.
    # Another thread may lower `last` as far as `held`; so these need the lock, as does the count
    # of all entities that the thread was given, from which its speed is judged.
    Py_ssize_t first, held, last, next, done
    PyThread_type_lock lock
    # The range that this one was cut from. Its border is sought in the rest of that, from the
    # grain `scan` on, and then in that range's border.
    const Origin* origin
    Py_ssize_t scan, n_searched
    int32_t* room


@cython.final
@cython.no_gc
cdef class Schedule:
    """One run through ``shares``, in which a thread takes ``batch`` entities at a time."""

    cdef list keep
    cdef Origin* origins
    cdef Task* tasks
    cdef Py_ssize_t n_tasks, n_entities, grain, batch, width
    cdef const int32_t* nodes
    cdef const int32_t* firsts
    cdef const int32_t* reach
    cdef const int64_t* borders

    def __cinit__(self, shares, Py_ssize_t batch):
        self.keep = [shares]
        self.n_tasks, self.n_entities = len(shares.cuts) - 1, shares.n_entities
        self.grain, self.batch = shares.grain, max(batch // TW_BLOCK, 1) * TW_BLOCK
        self.origins = <Origin*>allocate(self.keep, self.n_tasks * sizeof(Origin))
        self.tasks = <Task*>allocate(self.keep, self.n_tasks * sizeof(Task))
        cdef Task* task
        cdef Py_ssize_t k
        for k in range(self.n_tasks):
            task = self.tasks + k
            task.first, task.last = shares.cuts[k], shares.cuts[k + 1]
            task.held, task.next = task.first, task.first * self.grain
            task.origin = self.origins + k
            self.origins[k].last = task.last
            task.lock = PyThread_allocate_lock()
            if task.lock == NULL:
                raise MemoryError
        if shares.nodes is not None:
            self.describe_rows(shares.nodes, shares.survey)

    def __dealloc__(self):
        cdef Py_ssize_t k
        for k in range(self.n_tasks if self.tasks != NULL else 0):
            if self.tasks[k].lock != NULL:
                PyThread_free_lock(self.tasks[k].lock)

    cdef int describe_rows(self, nodes, survey) except -1:
        cdef Py_ssize_t k, size = MIN_LISTED + self.grain
        cdef int32_t* room = <int32_t*>allocate(self.keep, self.n_tasks * size * sizeof(int32_t))
        self.nodes, self.width = <int32_t*>address(nodes, INT32), nodes.shape[1]
        self.firsts = <int32_t*>address(survey.firsts, INT32)
        self.reach = <int32_t*>address(survey.reach, INT32)
        self.borders = <int64_t*>address(survey.borders, INT64)
        for k in range(self.n_tasks):
            self.origins[k].beyond = <int32_t*>address(survey.beyond[k], INT32)
            self.origins[k].n_beyond, self.tasks[k].room = len(survey.beyond[k]), room + k * size
        return 0

    cdef Task* task_of(self, Py_ssize_t thread) except NULL:
        if not 0 <= thread < self.n_tasks:
            raise IndexError(f"there is no thread {thread}")
        return self.tasks + thread

    def take(self, thread):
        """Return a thread's next stretch as (entities, grains, mixed), or None at the end."""
        cdef Stretch s
        if not self.hand_out(self.task_of(thread), &s):
            return None
        entities = [s.chosen[k] if s.chosen != NULL else k for k in range(s.start, s.stop)]
        return entities, range(s.share.first, s.share.first + s.share.count), s.mixed

    cdef bint hand_out(self, Task* task, Stretch* out) noexcept nogil:
        """Find the next stretch for a thread, and say whether there was one."""
        cdef Task* other
        while not (self.from_range(task, out) or self.from_border(task, out)):
            other = self.slowest(task)
            if other == NULL:
                return False
            self.take_over(task, other)
        return True

    cdef bint from_range(self, Task* task, Stretch* out) noexcept nogil:
        """Hand out up to a batch, whose blocks are all mixed or all not."""
        PyThread_acquire_lock(task.lock, WAIT_LOCK)
        cdef Py_ssize_t start = task.next, stop = start, end
        cdef Py_ssize_t limit = min(start + self.batch, task.last * self.grain, self.n_entities)
        cdef bint mixed = start < limit and self.is_mixed(task, start, limit)
        while stop < limit and self.is_mixed(task, stop, limit) == mixed:
            stop = min(stop + TW_BLOCK, limit)
        end = min((stop + self.grain - 1) // self.grain, task.last)
        task.held = max(task.held, end + (task.last - end) // HELD_PARTS)
        task.next, task.done = stop, task.done + stop - start
        PyThread_release_lock(task.lock)
        cdef Share share = Share(self.firsts, task.first, task.held - task.first)
        out[0] = Stretch(NULL, start, stop, share, mixed)
        return start < stop

    cdef inline bint is_mixed(self, Task* task, Py_ssize_t start, Py_ssize_t limit) noexcept nogil:
        """Whether the block that starts at an entity may have nodes from before a task's range."""
        cdef Py_ssize_t k = start // self.grain
        while self.reach != NULL and k * self.grain < min(start + TW_BLOCK, limit):
            if self.reach[k] < task.first:
                return True
            k += 1
        return False

    cdef bint from_border(self, Task* task, Stretch* out) noexcept nogil:
        """List later entities that add to the rows of a task whose range is done."""
        if self.firsts == NULL or task.first == task.last:
            return False
        cdef Share share = Share(self.firsts, task.first, task.last - task.first)
        cdef Py_ssize_t count = 0, entity, start
        task.scan = max(task.scan, task.last)
        while count < MIN_LISTED and task.scan < task.origin.last:
            if self.reach[task.scan] < task.last:
                start = task.scan * self.grain
                for entity in range(start, min(start + self.grain, self.n_entities)):
                    task.room[count] = entity
                    count += self.touches(entity, share)
            task.scan += 1
        while count < MIN_LISTED and task.n_searched < task.origin.n_beyond:
            entity = task.room[count] = task.origin.beyond[task.n_searched]
            count += self.touches(entity, share)
            task.n_searched += 1
        PyThread_acquire_lock(task.lock, WAIT_LOCK)
        task.done += count
        PyThread_release_lock(task.lock)
        out[0] = Stretch(task.room, 0, count, share, True)
        return count > 0

    cdef inline bint touches(self, Py_ssize_t entity, Share share) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(entity * self.width, (entity + 1) * self.width):
            if owns(share, self.nodes[k]):
                return True
        return False

    cdef inline Py_ssize_t border(self, Py_ssize_t cut) noexcept nogil:
        return 0 if self.borders == NULL else self.borders[cut]

    cdef inline Py_ssize_t kept(self, const Task* task, Py_ssize_t cut) noexcept nogil:
        """Return how many entities a task has left if it ends at a grain."""
        return cut * self.grain - task.next + self.border(cut)

    cdef inline double given(self, const Task* task, Py_ssize_t cut, Task* taker) noexcept nogil:
        """Return how many entities a task could do in the time that another needs for its end."""
        cdef Py_ssize_t size = (task.last - cut) * self.grain
        cdef double pace = <double>task.done / max(taker.done, 1)
        return (size + min(self.border(task.last), size)) * min(max(pace, 1.0 / MOST_LEAD), 1.0)

    cdef Py_ssize_t even_cut(self, const Task* task, Task* taker) noexcept nogil:
        """Return the grain at which to cut a task, so that it ends together with the taker."""
        cdef Py_ssize_t low = task.held, high = task.last, cut
        while low < high:
            cut = (low + high) // 2
            if self.kept(task, cut) < self.given(task, cut, taker):
                low = cut + 1
            else:
                high = cut
        return low

    cdef Task* slowest(self, Task* taker) noexcept nogil:
        """Return the task that a cut would save most, if that is more than a batch."""
        cdef Task* found = NULL
        cdef Task* task
        cdef Py_ssize_t k, saved, most = self.batch
        for k in range(self.n_tasks):
            task = self.tasks + k
            PyThread_acquire_lock(task.lock, WAIT_LOCK)
            saved = self.kept(task, task.last) - self.kept(task, self.even_cut(task, taker))
            PyThread_release_lock(task.lock)
            if saved > most:
                found, most = task, saved
        return found

    cdef void take_over(self, Task* task, Task* other) noexcept nogil:
        """Give a finished task the end of another, which is empty if that has got there."""
        PyThread_acquire_lock(other.lock, WAIT_LOCK)
        cdef Py_ssize_t cut = self.even_cut(other, task), last = other.last
        cdef const Origin* origin = other.origin
        other.last = cut
        PyThread_release_lock(other.lock)
        PyThread_acquire_lock(task.lock, WAIT_LOCK)
        task.first, task.held, task.last, task.next = cut, cut, last, cut * self.grain
        task.origin, task.scan, task.n_searched = origin, 0, 0
        PyThread_release_lock(task.lock)
