"""A Sphinx extension that links each name in backticks to its reference page.

The pages so stay plain Markdown. Other libraries' addresses follow from the name alone, where
intersphinx would fetch an index, and so wait or fail with no network.
"""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.util.nodes import make_refnode

NUMPY = "https://numpy.org/doc/stable/reference"
SCIPY = "https://docs.scipy.org/doc/scipy/reference"
JAX = "https://docs.jax.dev/en/latest"
TORCH = "https://docs.pytorch.org/docs/stable"

# The first pattern that matches a whole name gives its address.
ADDRESSES = {
    r"numpy\.random\.Generator": rf"{NUMPY}/random/generator.html",
    r"numpy\.\w+": rf"{NUMPY}/generated/\g<0>.html",
    r"scipy\.(\w+)": rf"{SCIPY}/\1.html",
    r"scipy\.\w+\.\w+": rf"{SCIPY}/generated/\g<0>.html",
    r"jax\.\w+": rf"{JAX}/_autosummary/\g<0>.html",
    r"torch\.(distributions|optim)": rf"{TORCH}/\1.html",
    r"torch\.autocast": rf"{TORCH}/amp.html",
    r"torch\.(compile|vmap|no_grad|nn\.Module|func\.\w+)": rf"{TORCH}/generated/\g<0>.html",
}
# What the first part of a dotted name stands for in the manual.
SHORT_FOR = {"result": "Result", "comparison": "Comparison", "model": "Model"}
SHORT_FOR |= {"np": "numpy", "stats": "scipy.stats"}
SCOPES = ["", "cgof.", "cgof.models.", "cgof.kernels."]


def full_name(text):
    """Return the name that some code starts with: `result.plot(kind="qq")` gives Result.plot."""
    name = re.sub(r"\(.*\)$", "", text)
    first, dot, rest = name.partition(".")
    return SHORT_FOR.get(first, first) + dot + rest if dot else name


def link(app, page, name):
    """Return an empty link from a page to a name, or None if the name has no page of its own."""
    objects = app.env.domains["py"].objects
    # A field has no entry of its own, and leads to its class.
    owner = re.sub(r"^(Result|Comparison)\.\w+$", r"\1", name)
    for candidate in *(scope + name for scope in SCOPES), f"cgof.{owner}":
        if (found := objects.get(candidate)) and found.docname != page:
            return make_refnode(app.builder, page, found.docname, found.node_id, [])
    for pattern, address in ADDRESSES.items():
        if match := re.fullmatch(pattern, name):
            return nodes.reference(refuri=match.expand(address), internal=False)
    return None


def link_names(app, doctree, page):
    for code in list(doctree.findall(nodes.literal)):
        if isinstance(code.parent, nodes.reference | nodes.title | addnodes.desc_signature):
            continue
        if (reference := link(app, page, full_name(code.astext()))) is not None:
            code.parent.replace(code, reference)
            reference.append(code)


def link_types(app, doctree, page):
    """Link the classes that a docstring gives as types, which are not in backticks."""
    for text in list(doctree.findall(nodes.Text)):
        if not isinstance(text.parent, nodes.classifier | nodes.term):
            continue
        pieces = []
        for words in filter(None, re.split(r"(\w+(?:\.\w+)*)", text.astext())):
            is_name = words[0].isupper() or "." in words
            reference = link(app, page, full_name(words)) if is_name else None
            if reference is not None:
                reference.append(nodes.Text(words))
            pieces.append(reference or nodes.Text(words))
        text.parent.replace(text, pieces)


def setup(app):
    app.connect("doctree-resolved", link_types)
    app.connect("doctree-resolved", link_names)
    return {"parallel_read_safe": True}
