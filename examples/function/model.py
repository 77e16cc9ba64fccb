import ormonte as om


def margin(price, cost):
    return {"margin": price - cost}


if __name__ == "__main__":
    study = om.Study(
        inputs={"price": om.Normal(mean=60, sd=5), "cost": om.Triangular(min=30, mode=40, max=70)},
        models=[om.Function(margin, outputs=["margin"])],
    )
    print(study.montecarlo(runs=10_000, seed=1))
