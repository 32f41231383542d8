"""XLA's flags for code that runs about once, and so spends most of its time compiling.

``python -m tests.compile_flags LEVEL`` prints them.
"""

import sys

import jax


def flags(level):
    """Level 0 compiles about five times faster than the default. Level 1 suits longer runs."""
    chosen = [
        f"--xla_backend_optimization_level={level}",
        "--xla_llvm_disable_expensive_passes=true",
        "--xla_cpu_parallel_codegen_split_count=1",
    ]
    if level == 0:
        chosen.append(
            "--xla_disable_hlo_passes=while-loop-invariant-code-motion,simplify-while-loops"
        )
    if jax.__version_info__ < (0, 11):  # XLA stops on a flag that it does not know
        chosen.append("--xla_cpu_use_fusion_emitters=false")
    return " ".join(chosen)


if __name__ == "__main__":
    print(flags(int(sys.argv[1])))
