"""Draw predictions.png, of the classifier on the page about predictions."""

from pathlib import Path

from sklearn.datasets import make_classification
from sklearn.naive_bayes import GaussianNB

import cgof

X, y = make_classification(3000, n_informative=4, n_redundant=8, n_classes=3, random_state=0)
chances = GaussianNB().fit(X[:2000], y[:2000]).predict_proba(X[2000:])
axes = cgof.composite_test(y[2000:], cgof.models.Categorical(chances), rng=0).plot()
axes[0].figure.savefig(Path(__file__).with_name("predictions.png"), dpi=75)
