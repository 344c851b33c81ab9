import pytest
from vispy.gloo import gl, glir

from napari_holefill.plugin.display.software_gl import keep_shader_programs

SOFTWARE = "llvmpipe (LLVM 15.0.6, 256 bits)"


@pytest.mark.parametrize(
    ("renderer", "version", "is_patched"),
    [
        (SOFTWARE, "4.5 (Compatibility Profile) Mesa 22.3.6", True),
        (SOFTWARE, "3.1", True),
        (SOFTWARE, "4.6 (Compatibility Profile) Mesa 26.1.6", False),
        (SOFTWARE, "4.6 (Compatibility Profile) Mesa 27.0.0-devel", False),
        ("Mesa Intel(R) UHD Graphics", "4.6 (Compatibility Profile) Mesa 22.3.6", False),
    ],
)
def test_only_a_faulty_renderer_keeps_its_programs(renderer, version, is_patched, monkeypatch):
    deleted = []

    class Program:
        def delete(self):
            deleted.append(self)

    original = Program.delete
    monkeypatch.setattr(glir, "GlirProgram", Program)
    monkeypatch.setattr(
        gl, "glGetParameter", {gl.GL_RENDERER: renderer, gl.GL_VERSION: version}.get
    )
    keep_shader_programs.__wrapped__()
    Program().delete()
    Program().delete()
    assert len(deleted) == (0 if is_patched else 2)
    assert (Program.delete is not original) == is_patched
