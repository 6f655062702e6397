"""A history as a result. Only the command makes one."""

from __future__ import annotations

from timingkit.analysis.history.conclusion import BenchmarkHistory, History
from timingkit.analysis.history.gate import judge_history
from timingkit.api.result import GatedResult
from timingkit.model.spellings import Spellings
from timingkit.rendering.document import Document
from timingkit.rendering.documents import history
from timingkit.rendering.documents.gate import WordedGate, of_a_change


class HistoryResult(GatedResult[BenchmarkHistory]):
    _content: History

    def __init__(self, content: History) -> None:
        super().__init__(content, content.confidence_level)

    def _document(self, spellings: Spellings, is_for_a_notebook: bool = False) -> Document:
        return history.document(self._content, spellings)

    def _gate(self, spellings: Spellings) -> WordedGate:
        return WordedGate(self._content.judgements, of_a_change, spellings)

    def judge(self, strict: bool) -> None:
        self._content = self._content.judged(judge_history(self._content, strict))
