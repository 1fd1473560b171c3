"""Compare two generators of handwritten digits, through the features of a trained network.

The images are Alpaydin and Kaynak's optical digits. Needs: pip install scikit-learn
"""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.mixture import GaussianMixture
from sklearn.neural_network import MLPClassifier

import cgof

digits = load_digits()
training, held_out = np.split(np.random.default_rng(0).permutation(len(digits.images)), [1300])
pixels = digits.data[training] / 16
network = MLPClassifier((16,), learning_rate_init=0.01, max_iter=1000, random_state=0)
network.fit(pixels, digits.target[training])


def features(images):
    """The network's hidden layer. It never saw the held-out images."""
    return np.maximum(images.reshape(-1, 64) @ network.coefs_[0] + network.intercepts_[0], 0)


def generate(components):
    mixture = GaussianMixture(components, reg_covar=1e-3, random_state=0).fit(pixels)
    draws = np.random.default_rng(0).permutation(mixture.sample(2000)[0])
    return draws.clip(0, 1).reshape(-1, 8, 8)


real, plain, rich = digits.images[held_out] / 16, generate(1), generate(20)
print(cgof.relative_test(real, plain, rich, features=features, rng=0))

result = cgof.two_sample_test(real, plain, features=features, rng=0)
print(f"\n{result}")
