"""Keep napari from crashing where there is no graphics card, as on many remote desktops.

Mesa's software renderer, llvmpipe, can go on using a shader program that has been deleted.
Removing a Points and a Vectors layer, and then drawing a mesh, ends the process. Our widgets make
exactly those layers. So on such a renderer the programs are kept, which costs a little memory.
"""

import re
from functools import cache
from typing import Any

from vispy.gloo import gl, glir

# Mesa 22.3 crashes, and 26.1 and 26.2 do not. Those between are untried, so they count as faulty.
_FIRST_SOUND_MESA = (26, 1)


def uses_deleted_programs(renderer: str, version: str) -> bool:
    """Tell from OpenGL's names for the renderer and its version whether it has the fault."""
    mesa = re.search(r"Mesa (\d+)\.(\d+)", version)
    is_sound = mesa is not None and (int(mesa[1]), int(mesa[2])) >= _FIRST_SOUND_MESA
    return "llvmpipe" in renderer and not is_sound


@cache
def keep_shader_programs() -> None:
    """Stop vispy from deleting programs on a faulty renderer. On others, vispy is left as it is."""
    program_type: Any = getattr(glir, "GlirProgram", None)
    if (delete := getattr(program_type, "delete", None)) is None:
        return

    # The renderer can be asked only while a canvas draws, as it does at the first deletion.
    def delete_first(program: Any) -> None:
        names = (str(gl.glGetParameter(name)) for name in (gl.GL_RENDERER, gl.GL_VERSION))
        program_type.delete = _keep if uses_deleted_programs(*names) else delete
        program.delete()

    program_type.delete = delete_first


def _keep(_: Any) -> None:
    """Delete nothing."""
