"""A Numba pipeline for helpers that are only ever inlined.

Numba optimises each function alone before it inlines it. Not knowing m yet, LLVM splits every loop
into an unrolled part and a remainder, and won't touch them again. A function marked `optsize` keeps
its plain loops, which then unroll fully inside the kernel, where m is known.
"""

from typing import Any

from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _LowerForSize(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.builder.function.attributes.add("optsize")
        # No vector instructions, here or in the caller: on a few numbers that were just stored one
        # by one, a wide load stalls for longer than it saves.
        self.builder.function.attributes.add("noimplicitfloat")


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringForSize(NativeLowering):
    _name = "sepleq_lowering_for_size"
    lowering_class = _LowerForSize


class OptimiseAfterInlining(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_LoweringForSize if step is NativeLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]
