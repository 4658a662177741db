"""Do the findings of Korać et al. 2023 hold?"""
