"""Takes clips to the back end and brings its corrections back, in turn or through a worker."""

from concurrent.futures import Executor, Future

from ...errors import log
from ..numeric.threads import one_blas_thread
from ..seam import Clip, Correction
from .back_end import BackEnd, Scene


class Exchange:
    def __init__(self, back_end: BackEnd) -> None:
        self.back_end = back_end
        self.worker: Executor | None = None
        """Without one, the same input gives the same output."""
        self.epoch = 0
        self.fault = ""
        self._job: Future[Correction | None] | None = None

    @property
    def is_free(self) -> bool:
        return self._job is None

    def send(self, clip: Clip) -> None:
        if self.worker:
            self._job = self.worker.submit(self._update, self.back_end, clip)
        else:
            correction = None
            try:
                correction = self._update(self.back_end, clip)
            finally:  # after Ctrl-C too, or all would wait for this answer
                job: Future[Correction | None] = Future()
                job.set_result(correction)
                self._job = job

    def receive(self, waits: bool = False) -> Correction | None:
        """The answer to the last clip, if it has come and still applies."""
        if self._job is None or not (waits or self._job.done()):
            return None
        correction = self._job.result()
        self._job = None
        return correction if correction and correction.epoch == self.epoch else None

    def scene(self) -> Future[Scene | None]:
        """It is taken between two images, without holding up the caller."""
        if self.worker:
            return self.worker.submit(self.back_end.scene)
        if self._job:
            self._job.result()
        taken: Future[Scene | None] = Future()
        taken.set_result(self.back_end.scene())
        return taken

    def _update(self, back_end: BackEnd, clip: Clip) -> Correction | None:
        try:
            with one_blas_thread():
                correction = back_end.update(clip)
            self.fault = ""
        except Exception as error:  # one image must not cost a run its map and its results
            if not self.fault:
                log.debug("the back end failed", exc_info=True)
            self.fault = f"some events could not be solved for and are left out ({error!r}); please report this"
            return None
        return correction
