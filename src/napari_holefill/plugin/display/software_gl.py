"""Keep napari from crashing where there is no graphics card, as on many remote desktops.

Mesa's software renderer, llvmpipe 22.3, can go on using a shader program that has been deleted.
Removing a Points and a Vectors layer, and then drawing a mesh, ends the process. Our widgets make
exactly those layers. So on llvmpipe the programs are kept, which costs a little memory.
"""

from functools import cache
from typing import Any

from vispy.gloo import gl
from vispy.gloo.glir import GlirProgram


@cache
def keep_shader_programs() -> None:
    """Stop vispy from deleting programs on llvmpipe. Other renderers are not affected."""
    delete = GlirProgram.delete

    def delete_unless_in_software(program: Any) -> None:
        if "llvmpipe" not in str(gl.glGetParameter(gl.GL_RENDERER)):
            delete(program)

    GlirProgram.delete = delete_unless_in_software
